"""The error that bad input raises, and the limits beyond which an input is refused."""

# Each limit is well above what real equipment gives.
MAX_IMAGE_SIDE = 16_384
MAX_IMAGE_PIXELS = 64_000_000
MAX_BEAMS = 16_384
MAX_SONAR_CELLS = 16_000_000
MAX_RATE = 5_000  # Hz, the mean of one sensor over a bag
MAX_MESSAGE_BYTES = 512 * 2**20  # also a bag's chunk, once decompressed
MAX_YAML_BYTES = 2**20
MAX_YAML_NESTING = 16
MAX_TABLE_BYTES = 512 * 2**20


class InputError(Exception):
    """Input that cannot be used. The message names the cause and the fix.

    The command line prints it and exits with code 2; a live node counts it, reports it and goes on.
    """
