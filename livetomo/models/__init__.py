"""The interface of a measurement, and the tables of a config that every kind shares."""
