"""Design a survey before the crew goes out: where the wire should lie, and what it could see."""
