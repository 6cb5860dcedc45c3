/* Loads and attaches the probes of bpf/sockets.bpf.c. The choice among the tracepoints that differ between
 * kernels is made here, and nowhere else. */
#pragma once

#include "base/error.h"

struct kernel;
struct sockets_bpf;

int socket_probes_open(const struct kernel *kernel, struct sockets_bpf **probes, struct error *error);
void socket_probes_free(struct sockets_bpf *probes);
