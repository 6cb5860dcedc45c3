#include "target/elf/notes.h"

#include "base/number.h"
#include "hlctrace.h"

#include <sys/param.h>

enum {
    NOTE_HEADER_SIZE = 12,
    USDT_NOTE_TYPE = 3,
    OPCODE_NOP = 0x90,
    OPCODE_LONG_NOP = 0x1f0f,
};

struct note {
    uint32_t type;
    struct span description; /* empty if the note is cut short */
};

/* Finds the next note of one owner, and moves `rest` past it. */
static bool next_note(struct span *rest, size_t alignment, const char *owner, struct note *note)
{
    while (rest->size >= NOTE_HEADER_SIZE) {
        uint64_t name_size = span_number(*rest, 0, 4), size = span_number(*rest, 4, 4);
        uint64_t start = roundup(NOTE_HEADER_SIZE + name_size, alignment);
        const char *name = span_string(span_slice(*rest, NOTE_HEADER_SIZE, name_size), 0);

        *note = (struct note){span_number(*rest, 8, 4), span_slice(*rest, start, size)};
        *rest = span_from(*rest, roundup(start + size, alignment));
        if (name && !strcmp(name, owner))
            return true;
    }
    return false;
}

static const char *next_string(struct span *rest)
{
    const char *text = span_string(*rest, 0);

    *rest = text ? span_from(*rest, strlen(text) + 1) : (struct span){0};
    return text;
}

/* A whole register or a number, with the sigil of AT&T syntax or, under -masm=intel, without. */
static bool parse_mark_operand(const char *text, struct fetch_operand *operand)
{
    int64_t number;

    text += *text == '%' || *text == '$';
    if (!number_parse(text, &number))
        return operand_parse_register(text, strlen(text), operand) && operand->bits == 64;
    *operand = operand_constant(number);
    return true;
}

static bool parse_mark_datum(const char *text, struct mark_datum *datum)
{
    bool is_text = text && !strncmp(text, "str ", 4);

    datum->kind = is_text ? DATUM_TEXT : DATUM_NUMBER;
    if (!text || !parse_mark_operand(is_text ? text + 4 : text, &datum->operand))
        return false;
    datum->operand.is_signed = true;
    return true;
}

static bool parse_mark(const struct note *note, uint64_t address, struct mark *mark)
{
    struct span description = note->description, rest = span_from(description, 4);

    *mark = (struct mark){.address = address + (int32_t)span_number(description, 0, 4)};
    mark->place = next_string(&rest);
    for (; rest.size && mark->count < FETCH_ASSIGNMENTS_MAX; mark->count++) {
        const char *variable = next_string(&rest);
        const char *key = note->type == HLCTRACE_NOTE_VERSION ? "" : next_string(&rest);

        if (!variable || !key || !spec_is_variable_name(variable) ||
            (*key && !parse_mark_datum(key, &mark->values[mark->count].key)) ||
            !parse_mark_datum(next_string(&rest), &mark->values[mark->count].value))
            return false;
        mark->values[mark->count].variable = variable;
    }
    return mark->count && !rest.size;
}

int notes_parse_marks(struct span bytes, uint64_t address, size_t alignment, struct notes *notes,
                      struct error *error)
{
    struct note note;
    struct mark mark;

    for (struct span rest = bytes; next_note(&rest, alignment, "hlctrace", &note);) {
        if (note.type != HLCTRACE_NOTE_VERSION && note.type != HLCTRACE_KEYED_NOTE_VERSION)
            return error_set(
                error, ENOTSUP,
                "it has an annotation of version %u, and this hlctrace reads up to version %d; upgrade it",
                note.type, HLCTRACE_KEYED_NOTE_VERSION);
        if (!note.description.size ||
            !parse_mark(&note, address + (note.description.bytes - bytes.bytes), &mark))
            return error_set(error, EINVAL,
                             "it has an annotation that is damaged, or whose variable is not a name");
        ARRAY_PUSH(notes->marks, mark);
    }
    return 0;
}

int notes_parse_usdts(struct span bytes, uint64_t base, struct notes *notes, struct error *error)
{
    struct note note;

    while (next_note(&bytes, 4, "stapsdt", &note)) {
        if (note.type != USDT_NOTE_TYPE)
            continue;

        /* Prelinking moves the file but not its notes, which therefore say where the base section was. */
        uint64_t moved = base ? base - span_number(note.description, 8, 8) : 0;
        uint64_t semaphore = span_number(note.description, 16, 8);
        struct span rest = span_from(note.description, 24);
        struct usdt usdt = {.address = span_number(note.description, 0, 8) + moved,
                            .semaphore = semaphore ? semaphore + moved : 0};

        usdt.provider = next_string(&rest);
        usdt.name = next_string(&rest);
        usdt.arguments = next_string(&rest);
        if (!usdt.arguments)
            return error_set(error, EINVAL, "it has a damaged USDT note");
        ARRAY_PUSH(notes->usdts, usdt);
    }
    return 0;
}

int notes_read_marks(const struct image *image, struct notes *notes, struct error *error)
{
    uint64_t address = 0;
    struct span section = image_section(image, ".note.hlctrace", &address);
    int status = notes_parse_marks(section, address, 4, notes, error);

    /* The segments serve a file that has lost its section headers. */
    ARRAY_FOR_EACH (segment, image->segments)
        if (!status && !section.size && segment->p_type == PT_NOTE)
            status = notes_parse_marks(span_slice(image->file, segment->p_offset, segment->p_filesz),
                                       segment->p_vaddr, segment->p_align == 8 ? 8 : 4, notes, error);
    ARRAY_FOR_EACH (mark, notes->marks)
        if (!status && (!image_is_code(image, mark->address) ||
                        span_number(image_at(image, mark->address), 0, 1) != OPCODE_NOP))
            status = error_set(error, EINVAL,
                               "the annotation of %s does not point at its nop; was the code "
                               "rewritten after linking?",
                               mark->place);
    return status;
}

int notes_read_usdts(const struct image *image, struct notes *notes, struct error *error)
{
    uint64_t base = 0;

    image_section(image, ".stapsdt.base", &base);

    int status = notes_parse_usdts(image_section(image, ".note.stapsdt", NULL), base, notes, error);
    size_t kept = 0;

    /* These notes outlive code that the linker drops. Every live one points at a nop of 1 or 5 bytes. */
    ARRAY_FOR_EACH (usdt, notes->usdts)
        if (image_is_code(image, usdt->address) &&
            (span_number(image_at(image, usdt->address), 0, 1) == OPCODE_NOP ||
             span_number(image_at(image, usdt->address), 0, 2) == OPCODE_LONG_NOP))
            notes->usdts.items[kept++] = *usdt;
    notes->usdts.count = kept;
    return status;
}

void notes_free(struct notes *notes)
{
    ARRAY_FREE(notes->marks);
    ARRAY_FREE(notes->usdts);
}

int usdt_argument(const struct usdt *usdt, size_t number, struct operand_symbols *symbols,
                  struct fetch_operand *operand, struct error *error)
{
    const char *at = usdt->arguments + strspn(usdt->arguments, " ");
    size_t count = 0;

    for (; *at && count < number; count++) {
        at += strcspn(at, " ");
        at += strspn(at, " ");
    }
    if (!*at)
        return error_set(error, EINVAL, "usdt:%s:%s has no arg%zu: it has %zu, counted from arg0",
                         usdt->provider, usdt->name, number, count);

    char *text = xstrndup(at, strcspn(at, " ")), *rest;
    long size = strtol(text, &rest, 10);
    int status;

    if (!strncmp(rest, "f@", 2))
        status = error_set(error, ENOTSUP, "it is floating-point, and variables are integers");
    else if (*rest == '@')
        status = operand_parse(rest + 1, (int)MAX(MIN(size, 1024), -1024), symbols, operand, error);
    else
        status = operand_parse(text, 8, symbols, operand, error);
    if (status)
        error_prefix(error, "arg%zu of usdt:%s:%s is '%s': ", number, usdt->provider, usdt->name, text);
    free(text);
    return status;
}
