"""The Python interface: settings in, a result out."""
