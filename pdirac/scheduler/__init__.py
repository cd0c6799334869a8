"""Dynamic distribution of numbered records over ranks. It knows neither physics nor files."""
