/* Names come from traces and binaries that we do not trust. These write them so that they stay text. */
#pragma once

#include <stdio.h>

/* A JSON string with its quotes. Bytes that are not UTF-8 become U+FFFD. */
void escape_json(FILE *out, const char *text);

/* The same, but such a byte becomes U+DC00 plus the byte (as in PEP 383), so that no two texts become one. */
void escape_json_exactly(FILE *out, const char *text);

/* For a terminal: control characters, direction overrides and bytes that are not UTF-8 become \xNN. */
void escape_terminal(FILE *out, const char *text);
