#include "base/escape.h"

#include <stdbool.h>
#include <stdint.h>

/* The length of the well-formed UTF-8 character at `at`, or 0. */
static size_t decode(const unsigned char *at, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = *at < 0x80 ? 1 : *at < 0xc0 ? 0 : *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : *at < 0xf8 ? 4 : 0;

    *code = length == 1 ? *at : *at & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (at[i] & 0x3f);
    }
    return *code < least[length] || *code > 0x10ffff || (*code >= 0xd800 && *code < 0xe000) ? 0 : length;
}

static bool steers_terminal(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

static void put_json(FILE *out, const char *text, bool exactly)
{
    fputc('"', out);
    for (const unsigned char *at = (const unsigned char *)text; *at;) {
        uint32_t code;
        size_t length = decode(at, &code);

        if (!length)
            fprintf(out, "\\u%04x", exactly ? 0xdc00U + *at : 0xfffdU);
        else if (code == '"' || code == '\\')
            fprintf(out, "\\%c", *at);
        else if (steers_terminal(code))
            fprintf(out, "\\u%04x", code);
        else
            fwrite_unlocked(at, 1, length, out);
        at += length ? length : 1;
    }
    fputc('"', out);
}

void escape_json(FILE *out, const char *text)
{
    put_json(out, text, false);
}

void escape_json_exactly(FILE *out, const char *text)
{
    put_json(out, text, true);
}

void escape_terminal(FILE *out, const char *text)
{
    for (const unsigned char *at = (const unsigned char *)text; *at;) {
        uint32_t code;
        size_t length = decode(at, &code);

        if (!length || steers_terminal(code)) {
            fprintf(out, "\\x%02x", *at++);
        } else {
            fwrite_unlocked(at, 1, length, out);
            at += length;
        }
    }
}
