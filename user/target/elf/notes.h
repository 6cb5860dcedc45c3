/* The ELF notes that mark places in a program: those of hlctrace.h, and USDT probes. */
#pragma once

#include "target/elf/image.h"
#include "target/spec.h"
#include "target/value/operand.h"

struct mark_datum {
    enum datum_kind kind;
    struct fetch_operand operand; /* a number, or the address of a C string */
};

/* Strings are borrowed from the notes. */
struct mark {
    uint64_t address;
    const char *place; /* "file:line" */
    size_t count;
    struct {
        const char *variable;
        struct mark_datum key, value;
    } values[FETCH_ASSIGNMENTS_MAX];
};

struct usdt {
    uint64_t address, semaphore; /* 0 for no semaphore */
    const char *provider, *name;
    const char *arguments; /* "-4@%edi 8@16(%rax)" */
};

struct notes {
    ARRAY(struct mark) marks;
    ARRAY(struct usdt) usdts;
};

/* Adds the marks of one run of notes that is loaded at `address`. Fails if one is damaged or too new. */
int notes_parse_marks(struct span bytes, uint64_t address, size_t alignment, struct notes *notes,
                      struct error *error);

/* `base` is the address of .stapsdt.base, or 0. */
int notes_parse_usdts(struct span bytes, uint64_t base, struct notes *notes, struct error *error);

int notes_read_marks(const struct image *image, struct notes *notes, struct error *error);
int notes_read_usdts(const struct image *image, struct notes *notes, struct error *error);
void notes_free(struct notes *notes);

int usdt_argument(const struct usdt *usdt, size_t number, struct operand_symbols *symbols,
                  struct fetch_operand *operand, struct error *error);
