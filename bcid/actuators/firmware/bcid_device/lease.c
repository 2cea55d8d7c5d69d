#include "lease.h"

static const char HEX_DIGITS[] = "0123456789ABCDEF";

static uint8_t crc8(const char *data, uint8_t length) {
  uint8_t crc = 0;
  for (uint8_t i = 0; i < length; i++) {
    crc ^= (uint8_t)data[i];
    for (uint8_t bit = 0; bit < 8; bit++) crc = (uint8_t)((crc << 1) ^ (crc & 0x80 ? 0x07 : 0));
  }
  return crc;
}

/* Reads up to `digits` digits and then `end`. Returns -1 if the line has anything else there. */
static int16_t read_number(const Lease *lease, uint8_t *at, uint8_t digits, char end) {
  int16_t value = 0;
  uint8_t count = 0;
  for (; *at < lease->length && lease->line[*at] >= '0' && lease->line[*at] <= '9'; (*at)++) {
    if (++count > digits) return -1;
    value = (int16_t)(value * 10 + (lease->line[*at] - '0'));
  }
  return count && *at < lease->length && lease->line[(*at)++] == end ? value : -1;
}

static int obey(Lease *lease, uint32_t now_ms) {
  const char *line = lease->line;
  uint8_t at = 3;
  if (lease->length < 9 || line[0] != '$' || line[2] != ',') return 0;
  int16_t sequence = read_number(lease, &at, 3, ',');
  int16_t lease_ms = read_number(lease, &at, 4, '*');
  if (sequence < 0 || sequence > 255 || lease_ms < 0 || at + 2 != lease->length) return 0;
  uint8_t crc = crc8(line + 1, (uint8_t)(at - 2));
  if (line[at] != HEX_DIGITS[crc >> 4] || line[at + 1] != HEX_DIGITS[crc & 15]) return 0;

  char verb = line[1];
  if (verb == LEASE_STOP) {
    lease->ready = 1;
  } else {
    /* A radio may repeat or reorder frames: an old motion must not follow a newer stop. */
    uint8_t ahead = (uint8_t)(sequence - lease->sequence);
    lease_motion(lease, now_ms);
    if ((verb != 'F' && verb != 'C' && verb != 'O') || !lease->ready || ahead == 0 || ahead > 127) return 0;
  }
  lease->motion = verb;
  lease->sequence = (uint8_t)sequence;
  lease->lease_ms = (uint16_t)(lease_ms < LEASE_MAX_MS ? lease_ms : LEASE_MAX_MS);
  lease->granted_ms = now_ms;
  return 1;
}

void lease_init(Lease *lease) {
  lease->length = lease->sequence = lease->ready = 0;
  lease->motion = LEASE_STOP;
  lease->lease_ms = 0;
  lease->granted_ms = 0;
}

int lease_feed(Lease *lease, uint8_t byte, uint32_t now_ms) {
  if (byte == '\n') {
    if (lease->length && lease->line[lease->length - 1] == '\r') lease->length--;
    int obeyed = obey(lease, now_ms);
    lease->length = 0;
    return obeyed;
  }
  if (byte == '$') lease->length = 0;
  if (lease->length < LEASE_FRAME_BYTES) lease->line[lease->length++] = (char)byte;
  return 0;
}

char lease_motion(Lease *lease, uint32_t now_ms) {
  /* Unsigned subtraction stays right when the clock wraps. */
  if (lease->motion != LEASE_STOP && (uint32_t)(now_ms - lease->granted_ms) >= lease->lease_ms) {
    lease->motion = LEASE_STOP;
    lease->ready = 0;
  }
  return lease->motion;
}

static uint8_t write_number(char *out, uint8_t at, uint8_t value) {
  if (value >= 100) out[at++] = (char)('0' + value / 100);
  if (value >= 10) out[at++] = (char)('0' + value / 10 % 10);
  out[at++] = (char)('0' + value % 10);
  return at;
}

uint8_t lease_ack(const Lease *lease, uint8_t value, char *out) {
  out[0] = '$';
  out[1] = 'A';
  out[2] = ',';
  uint8_t at = write_number(out, 3, lease->sequence);
  out[at++] = ',';
  at = write_number(out, at, value);
  uint8_t crc = crc8(out + 1, (uint8_t)(at - 1));
  out[at++] = '*';
  out[at++] = HEX_DIGITS[crc >> 4];
  out[at++] = HEX_DIGITS[crc & 15];
  out[at++] = '\n';
  return at;
}
