#include "capture/probes/meaning.h"

#include <inttypes.h>
#include <stdio.h>

int meaning_declare(struct catalog *catalog, const char *variable, enum datum_kind key, enum datum_kind value,
                    struct error *error)
{
    int number = catalog_add_variable(catalog, variable, strlen(variable), error);

    if (number < 0)
        return number;
    if (catalog_variable_kinds(catalog, number) & (key ? VARIABLE_PLAIN : VARIABLE_KEYED))
        return error_set(error, EINVAL, "'%s' is set both with a key and without; give them two names",
                         variable);
    catalog_add_kinds(catalog, number,
                      (key ? VARIABLE_KEYED : VARIABLE_PLAIN) | (value == DATUM_NUMBER ? 0 : VARIABLE_TEXT));
    return number;
}

/* Its number in the probe, or FETCH_NONE if that is full. */
static uint8_t share_fetch(struct probe *probe, const struct fetch *fetch)
{
    for (uint8_t i = 0; i < probe->count; i++)
        if (!memcmp(&probe->fetches[i], fetch, sizeof(*fetch)))
            return i;
    if (probe->count == FETCHES_MAX)
        return FETCH_NONE;
    probe->fetches[probe->count] = *fetch;
    probe->needs_entry |= (fetch->left_at_entry || fetch->right_at_entry) << probe->count;
    return probe->count++;
}

static uint8_t share_text(struct probe *probe, struct fetch_text text)
{
    for (uint8_t i = 0; i < probe->text_count; i++)
        if (!memcmp(&probe->texts[i], &text, sizeof(text)))
            return i;
    if (probe->text_count == FETCH_TEXTS_MAX)
        return FETCH_NONE;
    probe->texts[probe->text_count] = text;
    return probe->text_count++;
}

/* `numbers` has the probe's for each of the readout's fetches. False if the probe has too many strings. */
static bool place_datum(struct probe *probe, const struct readout_datum *datum, const uint8_t *numbers,
                        struct names *literals, struct datum_meaning *meaning)
{
    if (!datum->kind)
        return true;
    *meaning = (struct datum_meaning){datum->kind, numbers[datum->fetch], 1U << numbers[datum->fetch]};
    if (datum->kind == DATUM_LITERAL)
        meaning->number = names_add(literals, datum->literal, strlen(datum->literal));
    if (datum->kind != DATUM_TEXT)
        return true;

    struct fetch_text text = datum->text;

    text.address = numbers[text.address];
    if (text.length != FETCH_NONE) {
        text.length = numbers[text.length];
        meaning->fetches |= 1U << text.length;
    }
    meaning->number = share_text(probe, text);
    return meaning->number != FETCH_NONE;
}

/* The kernel drops a hit only if it makes no assignment at all. Where that takes too many terms to say, it
 * drops none, and the conditions are still applied to the record. */
static void choose_filter(const struct probe_meaning *meaning, struct probe *probe)
{
    struct fetch_condition filter = {0};
    uint16_t tested = 0;
    size_t count = 0;

    probe->filter = filter;
    probe->tested = 0;
    for (size_t i = 0; i < meaning->count; i++) {
        const __u16 *terms = meaning->assignments[i].condition.terms;

        if (!terms[0])
            return;
        for (size_t term = 0; term < FETCH_TERMS_MAX && terms[term]; term++) {
            if (count == FETCH_TERMS_MAX)
                return;
            tested |= filter.terms[count++] = terms[term];
        }
    }
    probe->filter = filter;
    probe->tested = tested;
}

int meaning_add(struct probe_meaning *meaning, struct probe *probe, uint32_t variable,
                const struct readout *readout, struct names *literals, struct error *error)
{
    uint8_t numbers[FETCHES_MAX] = {0};

    if (meaning->count == FETCH_ASSIGNMENTS_MAX)
        return error_set(error, E2BIG, "one place can set at most %d variables", FETCH_ASSIGNMENTS_MAX);

    struct assignment_meaning *added = &meaning->assignments[meaning->count++];

    added->variable = variable;
    for (size_t i = 0; i < readout->fetch_count; i++) {
        if ((numbers[i] = share_fetch(probe, &readout->fetches[i])) == FETCH_NONE)
            return error_set(error, E2BIG,
                             "one place can read at most %d different values, keys and comparisons",
                             FETCHES_MAX);
        for (size_t term = 0; term < FETCH_TERMS_MAX; term++)
            added->condition.terms[term] |= (readout->condition.terms[term] >> i & 1) << numbers[i];
    }
    if (!place_datum(probe, &readout->key, numbers, literals, &added->key) ||
        !place_datum(probe, &readout->value, numbers, literals, &added->value))
        return error_set(error, E2BIG, "one place can read at most %d different strings", FETCH_TEXTS_MAX);
    choose_filter(meaning, probe);
    return 0;
}

/* Padding is dropped. Any other NUL is written as a backslash and a zero, so that binary keys stay apart. */
static const char *spell_bytes(const struct recorded_text *text, char spelled[SPELLED_SIZE])
{
    size_t length = text->length, used = 0;

    while (length && !text->bytes[length - 1])
        length--;
    for (size_t i = 0; i < length; i++) {
        if (!text->bytes[i])
            spelled[used++] = '\\';
        spelled[used++] = (char)(text->bytes[i] ?: '0');
    }
    spelled[used] = '\0';
    return spelled;
}

static const char *spell(const struct datum_meaning *datum, const struct values_record *record,
                         const struct names *literals, char spelled[SPELLED_SIZE])
{
    switch (datum->kind) {
    case DATUM_NUMBER:
        snprintf(spelled, SPELLED_SIZE, "%" PRId64, (int64_t)record->values[datum->number]);
        return spelled;
    case DATUM_TEXT:
        return spell_bytes(&record->texts[datum->number], spelled);
    case DATUM_LITERAL:
        return literals->texts.items[datum->number];
    default:
        return NULL;
    }
}

static uint32_t text_misses(const struct datum_meaning *datum, const struct values_record *record)
{
    return datum->kind == DATUM_TEXT ? record->texts[datum->number].missed : 0;
}

/* The later kinds explain the earlier. `needed` is a set of fetches. */
static enum miss find_miss(const struct assignment_meaning *meaning, const struct values_record *record,
                           uint32_t needed)
{
    uint32_t of_texts = text_misses(&meaning->key, record) | text_misses(&meaning->value, record);

    for (int kind = MISS_KINDS - 1; kind >= 0; kind--)
        if (record->missed[kind] & needed)
            return kind;
    return of_texts ? __builtin_ctz(of_texts) : MISS_KINDS;
}

/* False if its condition is. */
static bool read_assignment(const struct assignment_meaning *meaning, const struct values_record *record,
                            const struct names *literals, struct hit_assignment *read)
{
    uint32_t needed = meaning->key.fetches | meaning->value.fetches, tested = 0, unknown = 0, nonzero = 0;

    for (size_t term = 0; term < FETCH_TERMS_MAX; term++)
        tested |= meaning->condition.terms[term];
    for (int kind = 0; kind < MISS_KINDS; kind++)
        unknown |= record->missed[kind];
    for (unsigned i = 0; tested >> i; i++)
        if (tested >> i & 1 && record->values[i])
            nonzero |= 1U << i;
    if (!fetch_condition_allows(&meaning->condition, nonzero | unknown))
        return false;
    if (!fetch_condition_allows(&meaning->condition, nonzero & ~unknown))
        needed |= tested;
    read->assignment = (struct assignment){.variable = meaning->variable};
    read->missed = find_miss(meaning, record, needed);
    if (read->missed != MISS_KINDS)
        return true;
    read->assignment.key = spell(&meaning->key, record, literals, read->key);
    if (meaning->value.kind == DATUM_NUMBER)
        read->assignment.value = record->values[meaning->value.number];
    else
        read->assignment.text = spell(&meaning->value, record, literals, read->text);
    return true;
}

static bool is_overruled(const struct hit_assignment *earlier, const struct hit_assignment *later,
                         size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (later[i].assignment.variable == earlier->assignment.variable &&
            assignment_texts_equal(later[i].assignment.key, earlier->assignment.key))
            return true;
    return false;
}

size_t meaning_read(const struct probe_meaning *meaning, const struct values_record *record,
                    const struct names *literals, struct hit_assignment read[FETCH_ASSIGNMENTS_MAX])
{
    size_t count = 0;

    for (size_t i = meaning->count; i--;)
        count += read_assignment(&meaning->assignments[i], record, literals, &read[count]) &&
                 !is_overruled(&read[count], read, count);
    return count;
}
