/* Text as editors and shells save it, turned into UTF-8. UTF-16 and UTF-32 are known by their byte-order
 * mark, or by the zeros around a first character that is ASCII. The mark is dropped. Nothing is guessed:
 * other bytes pass as they are, for the parser to judge. */
#pragma once

#include "base/error.h"
#include "trace/bytes.h"

#include <iconv.h>

/* A zeroed one is at the beginning of a text. */
struct text_decoder {
    bool began;
    const char *encoding; /* NULL for UTF-8 */
    iconv_t converter;
};

/* Moves the whole characters of `in` to the end of `out`. `last` says that no more will come. */
int text_decode(struct text_decoder *decoder, struct bytes *in, bool last, struct bytes *out,
                struct error *error);
void text_decoder_free(struct text_decoder *decoder);

/* A whole file or "-" as one string, which the caller frees, with "\n" for every kind of line ending. More
 * than `size_max` bytes of text are an error, and so is a NUL. */
int text_read_file(const char *path, size_t size_max, char **text, struct error *error);

bool text_is_utf8(const char *text);
