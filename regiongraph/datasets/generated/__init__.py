"""Unlimited generated scenes of many kinds, with their true objects, to train `general`."""
