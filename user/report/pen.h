/* Writes one line of text in pieces. Every piece is escaped, so no name can steer the terminal, and on a
 * terminal the line is broken before a space. Pieces therefore begin, and do not end, with their spaces. */
#pragma once

#include "report/printer.h"

enum style {
    STYLE_PLAIN,
    STYLE_STRONG,
    STYLE_FAINT,
    STYLE_BAD,
    STYLE_WARY,
    STYLE_GOOD,
    STYLE_MESSAGE,
};

struct pen {
    const struct printer *printer;
    unsigned column;
    unsigned hang; /* where the line goes on after a break */
};

struct pen pen_start(const struct printer *printer, unsigned indent, unsigned hang);
__attribute__((format(printf, 3, 4))) void pen_put(struct pen *pen, enum style style, const char *format,
                                                   ...);

/* Puts a space and the sentence, and frees it. */
void pen_take(struct pen *pen, enum style style, char *sentence);

/* Exactly `columns` wide: padded, or cut short with a mark. */
void pen_put_cell(struct pen *pen, enum style style, const char *text, unsigned columns);
void pen_end(struct pen *pen);

/* The columns that the text takes once it is escaped. */
unsigned pen_width(const struct printer *printer, const char *text);
