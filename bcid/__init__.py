"""bcid: EEG from Lab Streaming Layer in, robot commands out.

The public Python API is the module `bcid.api`. Every other module is internal.
"""

__version__ = "0.2.0"
