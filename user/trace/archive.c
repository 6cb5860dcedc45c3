#include "trace/archive.h"

#include "trace/output.h"
#include "trace/recording/decoder.h"

#include <fcntl.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    PIECE = 64 * 1024,
    /* A little gzip data could otherwise fill the disk with a copy of nothing. */
    GZIPPED_JUNK_MAX = 16 << 20,
};

/* A run of bytes of one recording in one file: all of the file, unless files were joined. */
struct part {
    char *name;
    bool spooled;
    uint64_t start, end;
    uint64_t first_number;
};

struct recording {
    struct source source;
    struct archive *archive;
    struct decoder *decoder;
    ARRAY(struct part) parts;
    char *damage; /* to the gzip data around it, if any */

    size_t part;
    uint64_t read_in_part;
    int fd; /* of the part; files are opened one at a time, as a long run has thousands */
};

struct archive {
    struct catalog *catalog;
    ARRAY(struct recording *) recordings;
    struct map by_uid;
    int spool;
    uint64_t spool_size, size, position;
    uint8_t piece[PIECE];
};

/* The pass through one file. */
struct survey {
    struct stream *stream;
    struct block_finder finder;
    struct recording *recording; /* of the part that it is in */
    uint64_t uid;
    bool spooled;
    uint64_t base; /* where the file's first byte is */
};

static void close_part(struct recording *recording)
{
    if (recording->fd >= 0)
        close(recording->fd);
    recording->fd = -1;
    recording->read_in_part = 0;
}

static int feed(struct recording *recording, struct error *error)
{
    struct archive *archive = recording->archive;

    if (recording->part == recording->parts.count) {
        decoder_close(recording->decoder, recording->damage);
        return 0;
    }

    const struct part *part = &recording->parts.items[recording->part];
    uint64_t offset = part->start + recording->read_in_part;

    if (!part->spooled && recording->fd < 0 && (recording->fd = open(part->name, O_RDONLY | O_CLOEXEC)) < 0)
        return error_errno(error, "cannot open %s", part->name);

    ssize_t size = pread(part->spooled ? archive->spool : recording->fd, archive->piece,
                         MIN(part->end - offset, (uint64_t)PIECE), (off_t)offset);

    if (size < 0)
        return error_errno(error, "cannot read %s", part->name);
    decoder_set_name(recording->decoder, part->name);
    decoder_feed(recording->decoder, archive->piece, (size_t)size);
    recording->read_in_part += (uint64_t)size;
    archive->position += (uint64_t)size;
    if (!size) {
        close_part(recording);
        recording->part++;
    }
    return 0;
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct recording *recording = CONTAINER_OF(source, struct recording, source);
    int status;

    while ((status = decoder_read(recording->decoder, batch, error)) == SOURCE_WAIT)
        if ((status = feed(recording, error)))
            break;
    return status;
}

static void free_recording(struct source *source)
{
    struct recording *recording = CONTAINER_OF(source, struct recording, source);

    close_part(recording);
    decoder_free(recording->decoder);
    ARRAY_FOR_EACH (part, recording->parts)
        free(part->name);
    ARRAY_FREE(recording->parts);
    free(recording->damage);
    free(recording);
}

struct archive *archive_new(struct catalog *catalog)
{
    struct archive *archive = NEW(struct archive);

    archive->catalog = catalog;
    archive->spool = -1;
    return archive;
}

static int begin_part(struct archive *archive, struct survey *survey, const struct block *block,
                      struct error *error)
{
    uint64_t known = map_get(&archive->by_uid, block->uid, 0);
    struct part part = {.spooled = survey->spooled, .start = survey->base, .first_number = block->number};

    if (known == MAP_ABSENT && archive->recordings.count == CATALOG_RECORDERS_MAX)
        return error_set(error, E2BIG, "more than %d recordings, which is the limit", CATALOG_RECORDERS_MAX);
    if (survey->recording) {
        part.start += survey->finder.offset - BLOCK_HEADER_SIZE - block->stored_size;
        ARRAY_LAST(survey->recording->parts).end = part.start;
    }
    part.name = xstrdup(survey->stream->name);
    if (known == MAP_ABSENT) {
        struct recording *recording = NEW(struct recording);

        *recording = (struct recording){
            .source = {.read = read_batch, .free = free_recording, .name = part.name, .fd = -1},
            .archive = archive,
            .decoder = decoder_new(archive->catalog, part.name),
            .fd = -1,
        };
        known = archive->recordings.count;
        map_put(&archive->by_uid, block->uid, 0, known);
        ARRAY_PUSH(archive->recordings, recording);
    }
    survey->uid = block->uid;
    survey->recording = archive->recordings.items[known];
    ARRAY_PUSH(survey->recording->parts, part);
    return 0;
}

static int survey_blocks(struct archive *archive, struct survey *survey, struct error *error)
{
    struct block block;
    int status;

    while ((status = block_finder_next(&survey->finder, &block, error)) > 0) {
        survey->finder.skipped = 0;
        if ((!survey->recording || block.type == BLOCK_BEGIN) &&
            (status = begin_part(archive, survey, &block, error)))
            break;
        if (block.uid == survey->uid && (status = decoder_preview(survey->recording->decoder, &block, error)))
            break;
    }
    if (!status && survey->stream->gzipped && survey->finder.skipped > GZIPPED_JUNK_MAX)
        status =
            error_set(error, E2BIG,
                      "more than %d MiB in a row are no part of a recording; to read past them, gunzip it",
                      GZIPPED_JUNK_MAX >> 20);
    if (status)
        error_prefix(error, "%s: ", survey->stream->name);
    return status;
}

static int spool(struct archive *archive, const struct stream *stream, struct error *error)
{
    if (archive->spool < 0)
        archive->spool = output_open_scratch();
    if (archive->spool < 0 || !output_write_fully(archive->spool, stream->data.items, stream->data.count))
        return error_errno(error, "cannot keep a copy of %s in %s (TMPDIR names another folder)",
                           stream->name, output_scratch_folder());
    archive->spool_size += stream->data.count;
    return 0;
}

static int survey_stream(struct archive *archive, struct survey *survey, struct error *error)
{
    struct stream *stream = survey->stream;
    int filled = STREAM_MORE;
    struct error damage;

    while (!survey->finder.closed) {
        if (filled < 0 && filled != -EBADMSG)
            return error_set(error, -filled, "%s", damage.text);
        if (survey->spooled && spool(archive, stream, error))
            return -EIO;
        block_finder_feed(&survey->finder, stream->data.items, stream->data.count);
        stream->data.count = 0;
        survey->finder.closed = filled != STREAM_MORE;
        if (survey_blocks(archive, survey, error))
            return -EPROTO;
        if (!survey->finder.closed)
            filled = stream_fill(stream, &damage);
    }
    if (!survey->recording)
        return error_set(
            error, EPROTO,
            "%s: no block of the recording can be read: it is cut short, damaged, or from a later "
            "hlctrace",
            stream->name);
    ARRAY_LAST(survey->recording->parts).end = survey->base + survey->finder.offset;
    archive->size += survey->finder.offset;
    if (filled == -EBADMSG && !survey->recording->damage)
        survey->recording->damage = xstrdup(damage.text);
    return 0;
}

int archive_add(struct archive *archive, struct stream *stream, struct error *error)
{
    struct survey survey = {.stream = stream, .spooled = !stream->reopenable || stream->gzipped};

    survey.base = survey.spooled ? archive->spool_size : 0;

    int status = survey_stream(archive, &survey, error);

    block_finder_free(&survey.finder);
    return status;
}

static int compare_parts(const void *left, const void *right)
{
    const struct part *a = left;
    const struct part *b = right;

    return (a->first_number > b->first_number) - (a->first_number < b->first_number);
}

/* For a recording whose catalog lacks them, or has those of an earlier file: reads on until they are known. A
 * recorder's process has at most one start. It is its first event, or follows those of its time that hold the
 * rest of a large state. */
static int survey_outsets(struct recording *recording, struct error *error)
{
    struct catalog *catalog = recording->archive->catalog;
    const struct numbering *processes = &decoder_legend(recording->decoder)->processes;
    struct outset_survey *surveys = NEW_ARRAY(struct outset_survey, catalog->processes.count);
    size_t unheard = processes->count;
    struct batch batch;
    int status = 0;

    while (unheard && (status = source_read(&recording->source, &batch, error)) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.event_count; i++) {
            const struct event *event = &batch.events[i];
            struct outset_survey *survey = &surveys[event->process];
            bool recorded = catalog->processes.items[event->process].recorder != ID_NONE;

            if (!(event->flags & (EVENT_START | EVENT_END | EVENT_EXIT)) && i + 1 < batch.event_count &&
                event[1].process == event->process && event[1].order_ns == event->order_ns)
                continue;
            unheard -= recorded && !survey->settled;
            if (!recorded || !survey->settled)
                outset_survey_note(survey, event->flags);
            survey->settled |= recorded;
        }
    }
    for (size_t i = 0; i < processes->count; i++) {
        uint32_t process = numbering_find(processes, i);

        if (process != ID_NONE && !catalog->processes.items[process].continued)
            catalog_set_outset(catalog, process, surveys[process].outset);
    }
    free(surveys);
    close_part(recording);
    return MIN(status, 0);
}

int archive_finish(struct archive *archive, struct error *error)
{
    ARRAY_FOR_EACH (recording, archive->recordings) {
        struct part *parts = (*recording)->parts.items;

        qsort(parts, (*recording)->parts.count, sizeof(*parts), compare_parts);
        (*recording)->source.name = parts[0].name;
        for (size_t i = 1; i < (*recording)->parts.count; i++)
            if (!compare_parts(&parts[i - 1], &parts[i]))
                return error_set(error, EEXIST, "%s and %s hold the same part of one recording; give it once",
                                 parts[i - 1].name, parts[i].name);

        int status = parts[0].first_number || decoder_legend((*recording)->decoder)->lacks_outsets
                         ? survey_outsets(*recording, error)
                         : 0;

        if (status)
            return status;
    }
    archive_rewind(archive);
    return 0;
}

size_t archive_source_count(const struct archive *archive)
{
    return archive->recordings.count;
}

struct source *archive_source(const struct archive *archive, size_t number)
{
    return &archive->recordings.items[number]->source;
}

void archive_rewind(struct archive *archive)
{
    archive->position = 0;
    ARRAY_FOR_EACH (recording, archive->recordings) {
        close_part(*recording);
        (*recording)->part = 0;
        decoder_restart((*recording)->decoder);
    }
}

uint64_t archive_size(const struct archive *archive)
{
    return archive->size;
}

uint64_t archive_position(const struct archive *archive)
{
    return archive->position;
}

void archive_free(struct archive *archive)
{
    if (!archive)
        return;
    ARRAY_FOR_EACH (recording, archive->recordings)
        source_free(&(*recording)->source);
    ARRAY_FREE(archive->recordings);
    map_free(&archive->by_uid);
    if (archive->spool >= 0)
        close(archive->spool);
    free(archive);
}
