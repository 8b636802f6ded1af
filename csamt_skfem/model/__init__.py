"""Earth, bodies, sources and survey: frozen, validated data."""
