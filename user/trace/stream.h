/* The bytes of a file, a pipe or standard input ("-"), unpacked if they are gzipped. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

#include <zlib.h>

enum stream_status {
    STREAM_END,
    STREAM_MORE,
    STREAM_WAIT, /* only if it was opened with `never_block` */
};

struct stream {
    const char *name; /* the path, or "standard input" */
    int fd;
    bool regular;
    bool reopenable; /* a file that `name` opens again */
    bool gzipped;    /* known once there is data */
    /* What has been read. The reader removes what it has used. */
    struct bytes data;

    bool never_block, sniffed, ended, inside_member;
    struct bytes packed;
    z_stream inflater;
};

/* It borrows `path`. Close the stream even if this fails. */
int stream_open(struct stream *stream, const char *path, bool never_block, struct error *error);

/* Adds to `data`. Returns a stream_status, -EBADMSG where gzip data is cut or damaged, or another errno. */
int stream_fill(struct stream *stream, struct error *error);

void stream_close(struct stream *stream);
