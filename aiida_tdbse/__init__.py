"""Real-time Bethe-Salpeter dynamics from first principles, as an AiiDA plugin."""

__version__ = "0.1.0"
