"""The cells whose resistivities are sought, and how they cover the earth."""
