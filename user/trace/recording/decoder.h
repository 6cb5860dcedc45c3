/* Turns the bytes of one recording, in pieces of any size, into batches that keep a source's promises. It
 * knows nothing of where the bytes come from, and adds what it meets to the catalog, which it borrows.
 *
 * Whatever is damaged, missing, repeated or cut off becomes a doubt. After damage the doubt lasts until the
 * recording next states the values held, and one event for each process then restores them. */
#pragma once

#include "trace/recording/block.h"
#include "trace/recording/entries.h"

struct decoder;

/* `name` is for messages, and is borrowed. */
struct decoder *decoder_new(struct catalog *catalog, const char *name);
void decoder_set_name(struct decoder *decoder, const char *name);

/* For a transport that may deliver a block more than once: repeats are then dropped without a doubt. */
void decoder_allow_repeats(struct decoder *decoder);

/* Feed it only before the first read, or after a read that gave SOURCE_WAIT. Closing says that no more will
 * come; `damage`, if not NULL, is a sentence on why, which becomes a doubt. */
void decoder_feed(struct decoder *decoder, const uint8_t *bytes, size_t size);
void decoder_close(struct decoder *decoder, const char *damage);

/* Returns a source_status, where SOURCE_WAIT asks for more bytes, or a negative errno. */
int decoder_read(struct decoder *decoder, struct batch *batch, struct error *error);

/* Whether the recording's proper end has been read. */
bool decoder_saw_end(const struct decoder *decoder);

/* Takes from a block only what the catalog needs, so that it can be complete before any event is read. */
int decoder_preview(struct decoder *decoder, const struct block *block, struct error *error);

/* Back to before the first byte. What it has learnt of the catalog stays. */
void decoder_restart(struct decoder *decoder);

const struct legend *decoder_legend(const struct decoder *decoder);

void decoder_free(struct decoder *decoder);
