/* The device's side of bcid's lease protocol. Portable C99: no allocation, no library, no clock. */
#ifndef BCID_LEASE_H
#define BCID_LEASE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LEASE_MAX_MS 1000
#define LEASE_STOP 'S'
#define LEASE_FRAME_BYTES 20

typedef struct {
  char line[LEASE_FRAME_BYTES];
  uint8_t length;
  uint8_t sequence;
  uint8_t ready; /* Motion is refused after power-on, and after a lease runs out, until a stop comes. */
  char motion;
  uint16_t lease_ms;
  uint32_t granted_ms;
} Lease;

void lease_init(Lease *lease);

/* Takes one received byte. Returns 1 if it completed a frame that was obeyed. */
int lease_feed(Lease *lease, uint8_t byte, uint32_t now_ms);

/* The verb to carry out now: LEASE_STOP unless a lease is running. Call it on every pass of the loop. */
char lease_motion(Lease *lease, uint32_t now_ms);

/* Writes the acknowledgement of the last frame to `out`, of LEASE_FRAME_BYTES, and returns its length. */
uint8_t lease_ack(const Lease *lease, uint8_t value, char *out);

#ifdef __cplusplus
}
#endif

#endif
