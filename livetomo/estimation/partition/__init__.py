"""The partition: which pools a record goes into, by its label, its sweep point and its time."""
