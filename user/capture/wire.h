/* Loads and attaches the programs of bpf/wire.bpf.c: the filter of a packet socket for --wire, and for
 * --wire-hlc a program on each target's cgroup. All of it is held by file descriptors, so none of it outlives
 * this process, however that ends. */
#pragma once

#include "capture/sockets.h"

struct wire;

/* Whether a packet socket can be made. It watches nothing. */
int wire_try_packets(struct error *error);

/* Borrows the options. `*made` must be freed even if this fails. */
int wire_open(const struct kernel *kernel, const struct socket_options *options, struct wire **made,
              struct error *error);
int wire_add_process(struct wire *wire, uint32_t target, pid_t pid, struct error *error);

/* The cookie of the network namespace that is watched. */
uint64_t wire_network(const struct wire *wire);

/* Packets that did not fit the ring. */
uint64_t wire_dropped(const struct wire *wire);

void wire_free(struct wire *wire);
