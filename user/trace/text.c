#include "trace/text.h"

#include "trace/stream.h"

#include <utf8proc.h>

enum {
    MARK_MAX = 4
};

/* In the order to try them. In `zeros`, '0' is a zero byte and 'x' is any other. */
static const struct encoding {
    const char *name;
    const char *mark;
    size_t mark_size;
    const char *zeros;
} encodings[] = {
    {"UTF-32LE", "\xff\xfe\0\0", 4, "x000"}, {"UTF-32BE", "\0\0\xfe\xff", 4, "000x"},
    {"UTF-16LE", "\xff\xfe", 2, "x0x0"},     {"UTF-16BE", "\xfe\xff", 2, "0x0x"},
    {NULL, "\xef\xbb\xbf", 3, ""},
};

static int begin(struct text_decoder *decoder, struct bytes *in, struct error *error)
{
    char zeros[MARK_MAX + 1] = "";

    for (size_t i = 0; i < MARK_MAX && i < in->count; i++)
        zeros[i] = in->items[i] ? 'x' : '0';
    decoder->began = true;
    for (const struct encoding *at = encodings; at < encodings + COUNT_OF(encodings); at++) {
        bool marked = in->count >= at->mark_size && !memcmp(in->items, at->mark, at->mark_size);

        if (!marked && strcmp(zeros, at->zeros))
            continue;
        bytes_drop_front(in, marked ? at->mark_size : 0);
        if (at->name && (intptr_t)(decoder->converter = iconv_open("UTF-8", at->name)) == -1)
            return error_errno(error, "cannot read %s text on this system; save it as UTF-8", at->name);
        decoder->encoding = at->name;
        break;
    }
    return 0;
}

int text_decode(struct text_decoder *decoder, struct bytes *in, bool last, struct bytes *out,
                struct error *error)
{
    if (!decoder->began && in->count < MARK_MAX && !last)
        return 0;
    if (!decoder->began && begin(decoder, in, error))
        return -EINVAL;
    if (!decoder->encoding) {
        bytes_add(out, in->items, in->count);
        in->count = 0;
        return 0;
    }

    size_t room = 2 * in->count;

    ARRAY_RESERVE(*out, out->count + room);

    char *from = (char *)in->items;
    char *to = (char *)out->items + out->count;
    size_t left = in->count;
    bool bad = iconv(decoder->converter, &from, &left, &to, &room) == (size_t)-1 && errno == EILSEQ;

    out->count = (size_t)(to - (char *)out->items);
    bytes_drop_front(in, in->count - left);
    if (bad || (last && left))
        return error_set(error, EILSEQ, "the text begins as %s but %s; save it as UTF-8", decoder->encoding,
                         bad ? "holds bytes that are not" : "ends inside a character");
    return 0;
}

void text_decoder_free(struct text_decoder *decoder)
{
    if (decoder->encoding)
        iconv_close(decoder->converter);
    *decoder = (struct text_decoder){0};
}

static char *with_plain_line_ends(const struct bytes *text)
{
    char *plain = NEW_ARRAY(char, text->count + 1);
    size_t length = 0;

    for (size_t i = 0; i < text->count; i++)
        if (text->items[i] != '\n' || !i || text->items[i - 1] != '\r')
            plain[length++] = text->items[i] == '\r' ? '\n' : (char)text->items[i];
    return plain;
}

int text_read_file(const char *path, size_t size_max, char **text, struct error *error)
{
    struct text_decoder decoder = {0};
    struct bytes decoded = {0};
    struct stream stream;
    int status = stream_open(&stream, path, false, error);

    for (bool last = false; !status && !last;) {
        if ((status = stream_fill(&stream, error)) < 0)
            break;
        last = status == STREAM_END;
        status = text_decode(&decoder, &stream.data, last, &decoded, error);
        if (!status && decoded.count > size_max)
            status = error_set(error, E2BIG, "more than %zu bytes of text, which is the limit", size_max);
        if (!status && last && decoded.count && memchr(decoded.items, 0, decoded.count))
            status = error_set(error, EINVAL, "this is not text: it holds a NUL byte");
        if (status)
            error_prefix(error, "%s: ", stream.name);
    }
    *text = status ? NULL : with_plain_line_ends(&decoded);
    ARRAY_FREE(decoded);
    text_decoder_free(&decoder);
    stream_close(&stream);
    return status;
}

bool text_is_utf8(const char *text)
{
    return utf8proc_decompose((const utf8proc_uint8_t *)text, 0, NULL, 0, UTF8PROC_NULLTERM) >= 0;
}
