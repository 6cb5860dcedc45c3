/* Jobs and answers as bytes, to be solved elsewhere. A job carries its predicate as text and needs no
 * catalog. The decoders trust nothing: whatever they accept is safe to solve or to use. */
#pragma once

#include "detect/solve/job.h"
#include "trace/bytes.h"

void codec_write_job(const struct job *job, struct bytes *out);

/* The job's binding borrows the predicate. On success the caller frees the job, then the predicate. */
int codec_read_job(const uint8_t *bytes, size_t size, struct job *job, struct predicate **predicate,
                   struct error *error);

/* `id` is hash_bytes of the job. */
void codec_write_answer(uint64_t id, const struct answer *answer, struct bytes *out);

/* Checks that the bytes are one whole answer, and tells whose. */
int codec_answer_id(const uint8_t *bytes, size_t size, uint64_t *id, struct error *error);

/* Only `span`, `skew_ns` and `binding` of the job are used. On success the caller frees the answer. */
int codec_read_answer(const uint8_t *bytes, size_t size, const struct job *job, struct answer *answer,
                      struct error *error);
