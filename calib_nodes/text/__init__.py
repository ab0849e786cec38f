"""Text files as people save them. Every text file that a user hands over is read here."""
