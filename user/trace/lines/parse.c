/* What one trace line means. The keys of the exchange form are read strictly. The keys that only `dump` adds
 * are passed over when they hold something else, as other programs may use those words in their own way. */
#include "base/nanos.h"
#include "trace/lines/scalars.h"
#include "trace/lines/table.h"

/* The commonest come first. */
enum key {
    KEY_PROC,
    KEY_T,
    KEY_HLC,
    KEY_SET,
    KEY_SEND,
    KEY_RECV,
    KEY_START,
    KEY_END,
    KEY_EXIT,
    KEY_LOST,
    KEY_SINCE,
    KEY_VAR,
    KEY_VALUE,
    KEY_FROM,
    KEY_TO,
    KEY_SENDER,
    KEY_SENT,
    KEY_RECEIVED,
    KEY_SITE,
    KEY_ASSUMED,
    KEY_PID,
    KEY_COMMAND,
    KEY_HOST,
    KEY_DECLARES,
    KEY_SILENT,
    KEY_DOUBTS,
    KEY_CAUSE,
    KEY_TEXT,
    KEY_COUNT
};

static const char key_names[KEY_COUNT][16] = {
    [KEY_PROC] = "proc",     [KEY_T] = "t",
    [KEY_HLC] = "hlc",       [KEY_SET] = "set",
    [KEY_SEND] = "send",     [KEY_RECV] = "recv",
    [KEY_START] = "start",   [KEY_END] = "end",
    [KEY_EXIT] = "exit",     [KEY_LOST] = "lost",
    [KEY_SINCE] = "since",   [KEY_VAR] = "var",
    [KEY_VALUE] = "value",   [KEY_FROM] = "from",
    [KEY_TO] = "to",         [KEY_SENDER] = "sender",
    [KEY_SENT] = "sent",     [KEY_RECEIVED] = "received",
    [KEY_SITE] = "site",     [KEY_ASSUMED] = "assumed",
    [KEY_PID] = "pid",       [KEY_COMMAND] = "command",
    [KEY_SILENT] = "silent", [KEY_DECLARES] = "declares",
    [KEY_DOUBTS] = "doubts", [KEY_CAUSE] = "cause",
    [KEY_TEXT] = "text",     [KEY_HOST] = "host",
};

/* The members of an object by key. One that is null counts as absent. */
struct members {
    const struct json *of[KEY_COUNT];
};

bool table_key_is_event(const char *name)
{
    for (enum key key = 0; key <= KEY_LOST; key++)
        if (!strcmp(name, key_names[key]))
            return true;
    return false;
}

/* Only so many, as a writer's own keys and hosts may be countless. */
static void remember(struct names *names, struct json_text name)
{
    if (names->texts.count < CATALOG_RECORDERS_MAX)
        names_add(names, name.chars, strlen(name.chars));
}

static int find_members(struct table *table, const struct json *object, struct members *members,
                        struct error *error)
{
    *members = (struct members){0};
    for (const struct json *member = NULL; json_next(object, &member);) {
        char padded[sizeof(key_names[0])] = "";
        enum key key = 0;

        if (member->key.length >= sizeof(padded) || member->kind == JSON_NULL)
            continue;
        memcpy(padded, member->key.chars, member->key.length);
        while (key < KEY_COUNT && memcmp(padded, key_names[key], sizeof(padded)))
            key++;
        if (key == KEY_COUNT) {
            remember(&table->unknown_keys, member->key);
            continue;
        }
        if (members->of[key] && key <= KEY_LOST)
            return error_set(error, EINVAL, "'%s' is given twice; one line is one event", key_names[key]);
        members->of[key] = member;
    }
    return 0;
}

static bool is(const struct json *json, enum json_kind kind)
{
    return json && json->kind == kind;
}

static bool is_name(const struct json *json)
{
    struct error ignored;

    return is(json, JSON_STRING) && !scalar_check_name(json->text, "", &ignored);
}

static int read_process(struct table *table, const struct members *line, enum key key, struct error *error)
{
    struct process details = {.command =
                                  is_name(line->of[KEY_COMMAND]) ? line->of[KEY_COMMAND]->text.chars : NULL};
    struct scalar_name name;
    int64_t pid;

    if (!line->of[key])
        return error_set(error, EINVAL, "the line has no '%s', which names its process", key_names[key]);
    if (scalar_name(line->of[key], key_names[key], &name, error))
        return -EINVAL;
    if (line->of[KEY_PID] && !scalar_integer(line->of[KEY_PID], "pid", &pid, error) && pid > 0 &&
        pid <= INT32_MAX)
        details.pid = (uint32_t)pid;
    return table_process(table, name.text, key == KEY_PROC ? &details : NULL, error);
}

static int read_declarations(struct table *table, uint32_t process, const struct json *names,
                             struct error *error)
{
    if (!is(names, JSON_ARRAY))
        return 0;
    for (const struct json *name = NULL; json_next(names, &name);)
        if (is_name(name) && table_variable(table, process, name->text, error) < 0)
            return -E2BIG;
    return 0;
}

/* Processes that have no event, with the variables that they declare. */
static int read_silent(struct table *table, const struct json *processes, struct error *error)
{
    for (const struct json *entry = NULL; json_next(processes, &entry);) {
        if (entry->kind != JSON_ARRAY || scalar_check_name(entry->key, "silent", error))
            continue;

        int process = table_process(table, entry->key, NULL, error);

        if (process < 0 || read_declarations(table, (uint32_t)process, entry, error))
            return -EINVAL;
    }
    return 0;
}

/* A cause from a later release still counts, as damage. */
static int read_doubt(struct table *table, const struct json *object, struct error *error)
{
    struct members members;

    if (object->kind != JSON_OBJECT || find_members(table, object, &members, error) ||
        !is_name(members.of[KEY_CAUSE]))
        return 0;

    const char *cause = members.of[KEY_CAUSE]->text.chars;
    struct doubt doubt = doubt_make(DOUBT_DAMAGED, ID_NONE, TIME_MIN, TIME_MAX, "%s",
                                    is_name(members.of[KEY_TEXT]) ? members.of[KEY_TEXT]->text.chars : cause);

    for (enum doubt_cause known = 0; known < DOUBT_CAUSE_COUNT; known++)
        if (!strcmp(cause, doubt_cause_name(known)))
            doubt.cause = known;
    if ((members.of[KEY_FROM] && scalar_time(members.of[KEY_FROM], "from", &doubt.from_ns, error)) ||
        (members.of[KEY_TO] && scalar_time(members.of[KEY_TO], "to", &doubt.to_ns, error)))
        return -EINVAL;
    if (doubt.from_ns > doubt.to_ns)
        return error_set(error, EINVAL, "a doubt's 'from' is after its 'to'");
    if (members.of[KEY_PROC]) {
        int process = read_process(table, &members, KEY_PROC, error);

        if (process < 0)
            return process;
        doubt.process = (uint32_t)process;
    }
    ARRAY_PUSH(table->doubts, doubt);
    return 0;
}

static int read_details(struct table *table, const struct members *line, struct row *row, struct error *error)
{
    bool assumed = is(line->of[KEY_ASSUMED], JSON_TRUE);

    if (row->assignment_count && (is_name(line->of[KEY_SITE]) || assumed)) {
        struct site site = {is_name(line->of[KEY_SITE]) ? line->of[KEY_SITE]->text.chars : "an assumption",
                            NULL, assumed};
        int id = catalog_add_site(table->catalog, &site, error);

        if (id < 0)
            return id;
        row->site = (uint32_t)id;
    }
    if (is_name(line->of[KEY_HOST]))
        remember(&table->hosts, line->of[KEY_HOST]->text);
    if (is(line->of[KEY_SILENT], JSON_OBJECT) && read_silent(table, line->of[KEY_SILENT], error))
        return -EINVAL;
    if (is(line->of[KEY_DOUBTS], JSON_ARRAY))
        for (const struct json *doubt = NULL; json_next(line->of[KEY_DOUBTS], &doubt);)
            if (read_doubt(table, doubt, error))
                return -EINVAL;
    return read_declarations(table, row->process, line->of[KEY_DECLARES], error);
}

static const char *keep_text(struct table *table, const char *text)
{
    uint32_t id = text ? names_add(&table->texts, text, strlen(text)) : NAME_NONE;

    return text ? table->texts.texts.items[id] : NULL;
}

static int read_assignments(struct table *table, const struct json *set, struct row *row, struct error *error)
{
    if (set_read(&table->set, table->catalog, row->process, set, error))
        return -EINVAL;
    row->first_assignment = (uint32_t)table->assignments.count;
    row->assignment_count = (uint16_t)table->set.assignments.count;
    ARRAY_FOR_EACH (assignment, table->set.assignments) {
        assignment->key = keep_text(table, assignment->key);
        assignment->text = keep_text(table, assignment->text);
        ARRAY_PUSH(table->assignments, *assignment);
    }
    return 0;
}

static int read_mark(const struct members *line, enum key key, enum event_flag flag, struct row *row,
                     struct error *error)
{
    int64_t value = 0;

    if (line->of[key] &&
        (scalar_value(line->of[key], key_names[key], &value, error) || value < 0 || value > 1))
        return error_set(error, EINVAL, "'%s' must be true or false", key_names[key]);
    row->flags |= value ? flag : 0;
    return 0;
}

static int read_loss(struct table *table, const struct members *line, struct row *row, struct error *error)
{
    struct loss loss = {.since_ns = TIME_MAX};
    int64_t count;

    if (scalar_value(line->of[KEY_LOST], "lost", &count, error) || count < 0)
        return error_set(error, EINVAL, "'lost' must be the number of events that were lost");
    if (!count)
        return 0;
    if (line->of[KEY_SINCE] && scalar_time(line->of[KEY_SINCE], "since", &loss.since_ns, error))
        return -EINVAL;
    loss.count = (uint64_t)count;
    row->flags |= EVENT_LOST;
    row->loss = (uint32_t)table->losses.count;
    ARRAY_PUSH(table->losses, loss);
    return 0;
}

static int read_event(struct table *table, const struct members *line, struct row row, struct error *error)
{
    const struct json *const *of = line->of;
    struct scalar_name id;

    row.flags = (of[KEY_T] ? EVENT_HAS_T : 0) | (of[KEY_HLC] ? EVENT_HAS_HLC : 0);
    if (!row.flags)
        return error_set(error, EINVAL, "the line has no time; give it 't' or 'hlc'");
    if ((of[KEY_T] && scalar_time(of[KEY_T], "t", &row.t_ns, error)) ||
        (of[KEY_HLC] && scalar_stamp(of[KEY_HLC], "hlc", &row.hlc, error)) ||
        (of[KEY_SET] && read_assignments(table, of[KEY_SET], &row, error)) ||
        (of[KEY_LOST] && read_loss(table, line, &row, error)) ||
        read_mark(line, KEY_START, EVENT_START, &row, error) ||
        read_mark(line, KEY_END, EVENT_END, &row, error) ||
        read_mark(line, KEY_EXIT, EVENT_EXIT, &row, error) || read_details(table, line, &row, error))
        return -EINVAL;
    if (of[KEY_SEND] &&
        (scalar_name(of[KEY_SEND], "send", &id, error) || table_send(table, &row, id.text, error)))
        return -EINVAL;
    if (of[KEY_RECV]) {
        if (scalar_name(of[KEY_RECV], "recv", &id, error))
            return -EINVAL;
        table_receive(table, &row, id.text);
    }
    ARRAY_PUSH(table->rows, row);
    return 0;
}

static int read_interval(struct table *table, const struct members *line, struct row row, struct error *error)
{
    const struct json *const *of = line->of;
    struct interval interval = {.process = row.process, .place = row.place};
    struct scalar_name name;

    if (!of[KEY_VAR] || !of[KEY_VALUE] || !of[KEY_FROM] || !of[KEY_TO])
        return error_set(error, EINVAL, "a report of a variable needs 'var', 'value', 'from' and 'to'");
    if (scalar_name(of[KEY_VAR], "var", &name, error) ||
        scalar_value(of[KEY_VALUE], "value", &interval.held.value, error) ||
        scalar_stamp(of[KEY_FROM], "from", &interval.from, error) ||
        scalar_stamp(of[KEY_TO], "to", &interval.to, error))
        return -EINVAL;
    if (stamp_before(interval.to, interval.from))
        return error_set(error, EINVAL, "the report's 'from' is after its 'to'");

    int variable = table_variable(table, row.process, name.text, error);

    if (variable < 0)
        return variable;
    interval.held.variable = (uint32_t)variable;
    catalog_add_kinds(table->catalog, interval.held.variable, VARIABLE_PLAIN);
    if (stamp_before(interval.from, interval.to))
        ARRAY_PUSH(table->intervals, interval);
    return 0;
}

static int read_delivery(struct table *table, const struct members *line, struct row row, struct error *error)
{
    struct delivery delivery = {.receiver = row.process, .place = row.place};

    if (!line->of[KEY_SENDER] || !line->of[KEY_SENT] || !line->of[KEY_RECEIVED])
        return error_set(error, EINVAL, "a report of a message needs 'sender', 'sent' and 'received'");

    int sender = read_process(table, line, KEY_SENDER, error);

    if (sender < 0 || scalar_stamp(line->of[KEY_SENT], "sent", &delivery.sent, error) ||
        scalar_stamp(line->of[KEY_RECEIVED], "received", &delivery.received, error))
        return -EINVAL;
    delivery.sender = (uint32_t)sender;
    ARRAY_PUSH(table->deliveries, delivery);
    return 0;
}

int table_add_line(struct table *table, const struct json *object, struct place place, struct error *error)
{
    struct members line;
    int process =
        find_members(table, object, &line, error) ? -EINVAL : read_process(table, &line, KEY_PROC, error);

    if (process < 0)
        return process;
    if (table->rows.count >= INT32_MAX || table->assignments.count >= INT32_MAX)
        return error_set(error, E2BIG, "more than %d events or values, which is the limit for lines",
                         INT32_MAX);

    /* On a line with a time, words like "sender" and "from" are the writer's own unless they hold stamps. */
    struct row row = {.process = (uint32_t)process, .site = ID_NONE, .place = place};
    bool timed = line.of[KEY_T] || line.of[KEY_HLC];
    bool acts = line.of[KEY_SET] || line.of[KEY_SEND] || line.of[KEY_RECV];

    if (line.of[KEY_VAR] && !acts && (!timed || is(line.of[KEY_FROM], JSON_ARRAY)))
        return read_interval(table, &line, row, error);
    if (line.of[KEY_SENDER] && !acts && (!timed || is(line.of[KEY_SENT], JSON_ARRAY)))
        return read_delivery(table, &line, row, error);
    /* A report that lacks its first key is told so, and not that it lacks a time. */
    if (!timed && !acts && line.of[KEY_VALUE] && line.of[KEY_FROM])
        return read_interval(table, &line, row, error);
    if (!timed && !acts && line.of[KEY_SENT] && line.of[KEY_RECEIVED])
        return read_delivery(table, &line, row, error);
    return read_event(table, &line, row, error);
}
