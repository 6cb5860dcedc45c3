#include "trace/recording/entries.h"

size_t entry_begin(struct bytes *out, enum entry_tag tag)
{
    bytes_add_varint(out, tag);
    return out->count;
}

void entry_end(struct bytes *out, size_t start)
{
    size_t size = out->count - start;
    uint8_t length[VARINT_MAX];

    bytes_add_varint(out, size);

    size_t width = out->count - start - size;

    memcpy(length, out->items + start + size, width);
    memmove(out->items + start + width, out->items + start, size);
    memcpy(out->items + start, length, width);
}

bool entry_next(struct cursor *payload, uint64_t *tag, struct cursor *fields)
{
    if (!cursor_left(payload))
        return false;
    *tag = cursor_varint(payload);
    *fields = cursor_take(payload, cursor_varint(payload));
    return !payload->failed;
}

void entry_add_doubt(struct bytes *out, const struct doubt *doubt)
{
    size_t start = entry_begin(out, ENTRY_DOUBT);

    bytes_add_varint(out, doubt->cause);
    bytes_add_optional(out, doubt->process);
    bytes_add_signed(out, (uint64_t)doubt->from_ns);
    bytes_add_signed(out, (uint64_t)doubt->to_ns);
    bytes_add_text(out, doubt->text);
    entry_end(out, start);
}

/* A cause from a later release still counts, as damage. */
struct doubt legend_read_doubt(const struct legend *legend, struct cursor *fields)
{
    uint64_t cause = cursor_varint(fields);
    uint32_t process = numbering_find(&legend->processes, cursor_varint(fields) - 1);
    int64_t from_ns = (int64_t)cursor_signed(fields);
    int64_t to_ns = (int64_t)cursor_signed(fields);

    return doubt_make(cause < DOUBT_CAUSE_COUNT ? (enum doubt_cause)cause : DOUBT_DAMAGED, process,
                      from_ns < to_ns ? from_ns : to_ns, from_ns < to_ns ? to_ns : from_ns, "%s",
                      cursor_text(fields));
}

void entry_add_clock(struct bytes *out, const struct clock_sample *sample)
{
    size_t start = entry_begin(out, ENTRY_CLOCK);

    bytes_add_varint(out, sample->recorder);
    bytes_add_varint(out, sample->evidence);
    bytes_add_signed(out, (uint64_t)sample->t_ns);
    bytes_add_signed(out, (uint64_t)sample->error_ns);
    entry_end(out, start);
}

/* Evidence of a kind from a later release counts as none. */
bool legend_read_clock(const struct legend *legend, struct cursor *fields, struct clock_sample *sample)
{
    sample->recorder = numbering_find(&legend->recorders, cursor_varint(fields));

    uint64_t evidence = cursor_varint(fields);

    sample->t_ns = (int64_t)cursor_signed(fields);
    sample->error_ns = (int64_t)cursor_signed(fields);
    sample->evidence = evidence < CLOCK_EVIDENCE_COUNT && sample->error_ns >= 0
                           ? (enum clock_evidence)evidence
                           : CLOCK_EVIDENCE_NONE;
    if (fields->failed || sample->recorder == ID_NONE)
        return false;
    catalog_note_clock(legend->catalog, sample);
    return true;
}

static int assign(struct numbering *numbering, uint64_t stored, int id)
{
    if (id < 0)
        return id;
    ARRAY_EXTEND_TO(*numbering, stored + 1);
    if (!numbering->items[stored])
        numbering->items[stored] = (uint32_t)id + 1;
    return 0;
}

static void add_recorder(struct bytes *out, size_t id, const struct recorder *recorder)
{
    size_t start = entry_begin(out, ENTRY_RECORDER);

    bytes_add_varint(out, id);
    bytes_add_u64(out, recorder->uid);
    bytes_add_text(out, recorder->host);
    bytes_add_text(out, recorder->boot_id);
    bytes_add_text(out, recorder->kernel);
    bytes_add_text(out, recorder->version);
    bytes_add_signed(out, (uint64_t)recorder->clock_offset_ns);
    entry_end(out, start);
}

static int read_recorder(struct legend *legend, struct cursor *fields, struct error *error)
{
    uint64_t id = cursor_below(fields, CATALOG_RECORDERS_MAX);
    struct recorder recorder = {.uid = cursor_u64(fields)};

    recorder.host = cursor_text(fields);
    recorder.boot_id = cursor_optional_text(fields);
    recorder.kernel = cursor_optional_text(fields);
    recorder.version = cursor_optional_text(fields);
    recorder.clock_offset_ns = (int64_t)cursor_signed(fields);
    return fields->failed
               ? 0
               : assign(&legend->recorders, id, catalog_add_recorder(legend->catalog, &recorder, error));
}

/* The values are stored. */
enum process_flag {
    PROCESS_ABSENT = 1,
    PROCESS_LAUNCHED = 2,
};

static void add_process(struct bytes *out, size_t id, const struct process *process)
{
    size_t start = entry_begin(out, ENTRY_PROCESS);

    bytes_add_varint(out, id);
    bytes_add_optional(out, process->recorder);
    bytes_add_varint(out, process->serial);
    bytes_add_varint(out, process->pid);
    bytes_add_varint(out, process->clocks);
    bytes_add_text(out, process->given_name);
    bytes_add_text(out, process->command);
    bytes_add_varint(out, (process->outset.absent ? PROCESS_ABSENT : 0) |
                              (process->launched ? PROCESS_LAUNCHED : 0));
    bytes_add_varint(out, process->outset.starts);
    bytes_add_u64(out, process->identity);
    entry_end(out, start);
}

static int read_process(struct legend *legend, struct cursor *fields, struct error *error)
{
    uint64_t id = cursor_below(fields, CATALOG_PROCESSES_MAX);
    uint64_t recorder = cursor_varint(fields);
    struct process process = {.recorder = numbering_find(&legend->recorders, recorder - 1)};

    process.serial = (uint32_t)cursor_varint(fields);
    process.pid = (uint32_t)cursor_varint(fields);
    process.clocks = cursor_varint(fields) & (EVENT_HAS_T | EVENT_HAS_HLC);
    process.given_name = cursor_text(fields);
    process.command = cursor_optional_text(fields);
    if (cursor_left(fields)) {
        uint64_t flags = cursor_varint(fields);

        process.outset = (struct outset){flags & PROCESS_ABSENT, (uint32_t)cursor_below(fields, UINT32_MAX)};
        process.launched = flags & PROCESS_LAUNCHED;
        process.identity = cursor_u64(fields);
    } else {
        process.outset.absent = recorder;
        legend->lacks_outsets = true;
    }
    if (fields->failed || (recorder && process.recorder == ID_NONE))
        return 0;
    return assign(&legend->processes, id, catalog_add_process(legend->catalog, &process, error));
}

static void add_variable(struct bytes *out, const struct catalog *catalog, uint32_t id,
                         struct catalog_mark *written)
{
    size_t start = entry_begin(out, ENTRY_VARIABLE);

    ARRAY_EXTEND_TO(written->kinds, (size_t)id + 1);
    written->kinds.items[id] = catalog_variable_kinds(catalog, id);
    bytes_add_varint(out, id);
    bytes_add_text(out, catalog_variable_name(catalog, id));
    bytes_add_varint(out, written->kinds.items[id]);
    entry_end(out, start);
}

/* A release that stored no kinds had only plain integers. */
static int read_variable(struct legend *legend, struct cursor *fields, struct error *error)
{
    uint64_t id = cursor_below(fields, CATALOG_VARIABLES_MAX);
    const char *name = cursor_text(fields);
    uint64_t kinds = cursor_left(fields) ? cursor_varint(fields) : VARIABLE_PLAIN;

    if (fields->failed)
        return 0;

    int variable = catalog_add_variable(legend->catalog, name, strlen(name), error);

    if (variable >= 0)
        catalog_add_kinds(legend->catalog, (uint32_t)variable,
                          kinds & (VARIABLE_PLAIN | VARIABLE_KEYED | VARIABLE_TEXT));
    return assign(&legend->variables, id, variable);
}

bool legend_allows(const struct legend *legend, uint32_t process, uint32_t variable, uint8_t kinds)
{
    return catalog_has_variable(legend->catalog, process, variable) &&
           !(kinds & ~VARIABLE_PLAIN & ~catalog_variable_kinds(legend->catalog, variable));
}

static void add_site(struct bytes *out, size_t id, const struct site *site)
{
    size_t start = entry_begin(out, ENTRY_SITE);

    bytes_add_varint(out, id);
    bytes_add_varint(out, site->assumed);
    bytes_add_text(out, site->where);
    bytes_add_text(out, site->spec);
    entry_end(out, start);
}

static int read_site(struct legend *legend, struct cursor *fields, struct error *error)
{
    uint64_t id = cursor_below(fields, CATALOG_SITES_MAX);
    struct site site = {.assumed = cursor_varint(fields) & 1};

    site.where = cursor_text(fields);
    site.spec = cursor_optional_text(fields);
    return fields->failed ? 0 : assign(&legend->sites, id, catalog_add_site(legend->catalog, &site, error));
}

static void add_declaration(struct bytes *out, size_t process, uint32_t variable)
{
    size_t start = entry_begin(out, ENTRY_DECLARATION);

    bytes_add_varint(out, process);
    bytes_add_varint(out, variable);
    entry_end(out, start);
}

static void read_declaration(struct legend *legend, struct cursor *fields)
{
    uint32_t process = numbering_find(&legend->processes, cursor_varint(fields));
    uint32_t variable = numbering_find(&legend->variables, cursor_varint(fields));

    if (!fields->failed && process != ID_NONE && variable != ID_NONE)
        catalog_declare(legend->catalog, process, variable);
}

static void add_probe(struct bytes *out, const struct site_probe *probe)
{
    size_t start = entry_begin(out, ENTRY_PROBE);

    bytes_add_varint(out, probe->site);
    bytes_add_varint(out, probe->variable);
    bytes_add_text(out, probe->spec);
    entry_end(out, start);
}

static int read_probe(struct legend *legend, struct cursor *fields, struct error *error)
{
    struct site_probe probe = {.site = numbering_find(&legend->sites, cursor_varint(fields))};

    probe.variable = numbering_find(&legend->variables, cursor_varint(fields));
    probe.spec = cursor_text(fields);
    if (fields->failed || probe.site == ID_NONE || probe.variable == ID_NONE)
        return 0;
    return catalog_add_probe(legend->catalog, &probe, error) < 0 ? -E2BIG : 0;
}

static void add_notice(struct bytes *out, const struct trace_notice *notice)
{
    size_t start = entry_begin(out, ENTRY_NOTICE);

    bytes_add_varint(out, notice->kind);
    bytes_add_text(out, notice->text);
    entry_end(out, start);
}

/* One of a kind from a later release is still shown. */
static void read_notice(struct legend *legend, struct cursor *fields)
{
    uint64_t kind = cursor_varint(fields);
    const char *text = cursor_text(fields);

    if (!fields->failed)
        catalog_add_notice(legend->catalog, kind == NOTICE_CHILD_LEFT ? NOTICE_CHILD_LEFT : NOTICE_PROBING,
                           text);
}

void entries_add_catalog(struct bytes *out, const struct catalog *catalog, struct catalog_mark *written)
{
    for (; written->recorders < catalog->recorders.count; written->recorders++)
        add_recorder(out, written->recorders, &catalog->recorders.items[written->recorders]);
    for (; written->processes < catalog->processes.count; written->processes++)
        add_process(out, written->processes, &catalog->processes.items[written->processes]);
    for (; written->variables < catalog->variables.texts.count; written->variables++)
        add_variable(out, catalog, (uint32_t)written->variables, written);
    for (; written->sites < catalog->sites.count; written->sites++)
        add_site(out, written->sites, &catalog->sites.items[written->sites]);
    for (; written->probes < catalog->probes.count; written->probes++)
        add_probe(out, &catalog->probes.items[written->probes]);
    for (; written->notices < catalog->notices.count; written->notices++)
        add_notice(out, &catalog->notices.items[written->notices]);
    if (written->generation == catalog->generation)
        return;
    written->generation = catalog->generation;
    for (uint32_t id = 0; id < written->variables; id++)
        if (written->kinds.items[id] != catalog_variable_kinds(catalog, id))
            add_variable(out, catalog, id, written);
    ARRAY_EXTEND_TO(written->declarations, catalog->processes.count);
    for (size_t id = 0; id < catalog->processes.count; id++) {
        const struct process *process = &catalog->processes.items[id];

        for (size_t *done = &written->declarations.items[id]; *done < process->variables.count; ++*done)
            add_declaration(out, id, process->variables.items[*done]);
    }
}

void catalog_mark_free(struct catalog_mark *mark)
{
    ARRAY_FREE(mark->declarations);
    ARRAY_FREE(mark->kinds);
    *mark = (struct catalog_mark){0};
}

int legend_read(struct legend *legend, struct cursor *payload, struct error *error)
{
    struct clock_sample sample;
    struct cursor fields;
    uint64_t tag;
    int status = 0;

    while (!status && entry_next(payload, &tag, &fields)) {
        if (tag == ENTRY_RECORDER)
            status = read_recorder(legend, &fields, error);
        else if (tag == ENTRY_PROCESS)
            status = read_process(legend, &fields, error);
        else if (tag == ENTRY_VARIABLE)
            status = read_variable(legend, &fields, error);
        else if (tag == ENTRY_SITE)
            status = read_site(legend, &fields, error);
        else if (tag == ENTRY_DECLARATION)
            read_declaration(legend, &fields);
        else if (tag == ENTRY_PROBE)
            status = read_probe(legend, &fields, error);
        else if (tag == ENTRY_NOTICE)
            read_notice(legend, &fields);
        else if (tag == ENTRY_CLOCK)
            legend_read_clock(legend, &fields, &sample);
        payload->failed |= fields.failed;
    }
    return status;
}

void legend_free(struct legend *legend)
{
    ARRAY_FREE(legend->recorders);
    ARRAY_FREE(legend->processes);
    ARRAY_FREE(legend->variables);
    ARRAY_FREE(legend->sites);
}
