"""Alarms: do the records behave as the model says, and does the state hold still?"""
