/* Questions about the addresses of endpoints. */
#pragma once

#include "trace/event.h"

#include <stddef.h>

bool address_is_loopback(const struct address *address);

/* Equal, where an address or a port of zero stands for any. */
bool address_fits(const struct address *a, const struct address *b);

uint64_t address_hash(const struct address *address);

/* What to call the other end: "tcp 10.0.0.7:6379". A client's port is left out, so that its many connections
 * have one name. */
void address_name_peer(const struct endpoint *endpoint, char *name, size_t size);
