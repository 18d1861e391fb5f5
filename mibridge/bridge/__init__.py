"""The only code that imports rpy2: workers, conversion and set-up checks."""
