"""Stations and classes of customers."""
