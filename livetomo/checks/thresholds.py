"""The limits that the checks of effects and of counts share."""

FALSE_ALARMS = 0.003  # in a whole run, for each of offset, level, colour and mismatch
# A state presses on the cut-off if the highest level holds so much, by so many standard errors.
CUTOFF_POPULATION = 0.01
CUTOFF_SIGMAS = 3.5
