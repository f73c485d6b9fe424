"""Counting large catalogues, one piece of the sky at a time: exactly at small angles, and on maps beyond."""
