"""The largest inputs taken. Each is well above real equipment, and past it comes a refusal."""

MAX_IMAGE_SIDE = 16_384
MAX_IMAGE_PIXELS = 64_000_000
MAX_BEAMS = 16_384
MAX_SONAR_CELLS = 16_000_000
MAX_RATE = 5_000  # Hz, the mean of one sensor over a bag
MAX_MESSAGE_BYTES = 512 * 2**20  # also a bag's chunk, once decompressed
MAX_YAML_BYTES = 2**20
MAX_YAML_NESTING = 16
MAX_TABLE_BYTES = 512 * 2**20
