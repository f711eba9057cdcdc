"""The version, readable without importing the dependencies."""

VERSION = "0.1.0"
