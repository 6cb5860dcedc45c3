/* The recordings that a fetcher brings, as live sources or as one file. */
#pragma once

#include "fleet/fetcher.h"
#include "trace/source.h"

/* It borrows the fetcher and the catalog. */
struct source *remote_source_new(struct fetcher *fetcher, size_t number, struct catalog *catalog);

struct fetched_recording remote_source_recording(struct source *source);

/* It will break off after what the server has. False if it was going to end anyway. */
bool remote_source_give_up(struct source *source);

/* Writes what the server now has of the run to `fd`, one recording after another. Where `elsewhere` maps
 * (uid, 0) to a block number, that recording is left off from that block on. */
int remote_download(const struct run_url *url, notifier *notify, const struct map *elsewhere, int fd,
                    struct error *error);
