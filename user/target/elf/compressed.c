#include "target/elf/compressed.h"

#include <lzma.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>
#include <zstd.h>

#define COMPRESSION_ZSTD 2 /* ELFCOMPRESS_ZSTD, which glibc names from 2.37 on */
#define PIECE_BYTES      (16 << 10)
#define XZ_MEMORY_MAX    (UINT64_C(256) << 20)

/* A few bytes can stand for any number, and the file is not ours. Real sections shrink about fivefold. */
static uint64_t room_for(uint64_t compressed_bytes)
{
    return (16 << 20) + 200 * compressed_bytes;
}

struct output {
    int fd;
    uint64_t size, room;
};

static int output_open(struct output *output, uint64_t room, struct error *error)
{
    *output = (struct output){.fd = memfd_create("hlctrace-debug", MFD_CLOEXEC), .room = room};
    return output->fd < 0 ? error_errno(error, "cannot make a file in memory") : 0;
}

static int output_put(const struct output *output, uint64_t offset, struct span bytes, struct error *error)
{
    if (offset + bytes.size > output->room)
        return error_set(error, EFBIG, "it unpacks to more than is credible");
    while (bytes.size) {
        ssize_t written = pwrite(output->fd, bytes.bytes, bytes.size, (off_t)offset);

        if (written <= 0)
            return error_errno(error, "cannot hold it in memory");
        offset += written;
        bytes = span_from(bytes, written);
    }
    return 0;
}

static int output_add(struct output *output, struct span bytes, struct error *error)
{
    output->size += bytes.size;
    return output_put(output, output->size - bytes.size, bytes, error);
}

static int output_finish(struct output *output, int status, struct image **image, struct error *error)
{
    if (!status)
        return image_open(output->fd, image, error);
    if (output->fd >= 0)
        close(output->fd);
    return status;
}

static int unpack_xz(struct span packed, struct output *output, struct error *error)
{
    lzma_stream stream = LZMA_STREAM_INIT;
    lzma_ret result = lzma_stream_decoder(&stream, XZ_MEMORY_MAX, 0);
    uint8_t piece[PIECE_BYTES];
    int status = 0;

    stream.next_in = packed.bytes;
    stream.avail_in = packed.size;
    while (!status && result == LZMA_OK) {
        stream.next_out = piece;
        stream.avail_out = sizeof(piece);
        result = lzma_code(&stream, LZMA_FINISH);
        status = output_add(output, (struct span){piece, sizeof(piece) - stream.avail_out}, error);
    }
    lzma_end(&stream);
    return status || result == LZMA_STREAM_END ? status : error_set(error, EINVAL, "its xz data is damaged");
}

int compressed_open_symbols(const struct image *image, struct image **symbols, struct error *error)
{
    struct span packed = image_section(image, ".gnu_debugdata", NULL);
    struct output output;

    if (!packed.size)
        return -ENOENT;

    int status = output_open(&output, room_for(packed.size), error);

    if (!status)
        status = unpack_xz(packed, &output, error);
    status = output_finish(&output, status, symbols, error);
    if (status)
        error_prefix(error, "its .gnu_debugdata cannot be read: ");
    return status;
}

/* A linker that compresses on several threads writes a frame for each. */
static int unpack_zstd(struct span packed, struct output *output, struct error *error)
{
    ZSTD_DCtx *context = ZSTD_createDCtx();
    ZSTD_inBuffer in = {packed.bytes, packed.size, 0};
    uint8_t piece[PIECE_BYTES];
    int status = context ? 0 : error_set(error, ENOMEM, "there is no memory to unpack it");

    for (size_t pending = 1; !status && (pending || in.pos < in.size);) {
        ZSTD_outBuffer out = {piece, sizeof(piece), 0};

        pending = ZSTD_decompressStream(context, &out, &in);
        if (ZSTD_isError(pending) || (pending && !out.pos && in.pos == in.size))
            status = error_set(error, EINVAL, "it is damaged");
        else
            status = output_add(output, (struct span){piece, out.pos}, error);
    }
    ZSTD_freeDCtx(context);
    return status;
}

static struct span contents(const struct image *image, const Elf64_Shdr *header)
{
    return header->sh_type == SHT_NOBITS ? (struct span){0}
                                         : span_slice(image->file, header->sh_offset, header->sh_size);
}

static bool is_zstd(const struct image *image, const Elf64_Shdr *header)
{
    return (header->sh_flags & SHF_COMPRESSED) &&
           span_number(contents(image, header), 0, 4) == COMPRESSION_ZSTD;
}

/* Appends the section, and makes its header say where. Those that are loaded are left out. */
static int copy_section(const struct image *image, Elf64_Shdr *header, struct output *output,
                        struct error *error)
{
    uint64_t start = output->size = roundup(output->size, 8);
    struct span bytes = contents(image, header);
    int status = 0;

    if (header->sh_flags & SHF_ALLOC) {
        header->sh_type = SHT_NOBITS;
    } else if (is_zstd(image, header)) {
        header->sh_flags &= ~(uint64_t)SHF_COMPRESSED;
        status = unpack_zstd(span_from(bytes, sizeof(Elf64_Chdr)), output, error);
    } else {
        status = output_add(output, bytes, error);
    }
    header->sh_offset = start;
    header->sh_size = output->size - start;
    return status;
}

int compressed_open_dwarf(const struct image *image, struct image **dwarf, struct error *error)
{
    ARRAY(Elf64_Shdr) headers = {0};
    struct output output = {.fd = -1};
    bool any = false;
    Elf64_Ehdr file;

    for (Elf64_Shdr header; gelf_getshdr(elf_getscn(image->elf, headers.count), &header);) {
        any = any || is_zstd(image, &header);
        ARRAY_PUSH(headers, header);
    }
    if (!any || !gelf_getehdr(image->elf, &file)) {
        ARRAY_FREE(headers);
        return -ENOENT;
    }

    struct span table = {(const uint8_t *)headers.items, headers.count * sizeof(*headers.items)};
    int status = output_open(&output, room_for(image->file.size), error);

    file.e_phoff = file.e_phnum = 0;
    file.e_shoff = sizeof(file);
    output.size = sizeof(file) + table.size;
    for (size_t i = 1; !status && i < headers.count; i++)
        status = copy_section(image, &headers.items[i], &output, error);
    if (!status)
        status = output_put(&output, 0, (struct span){(const uint8_t *)&file, sizeof(file)}, error);
    if (!status)
        status = output_put(&output, file.e_shoff, table, error);
    ARRAY_FREE(headers);
    status = output_finish(&output, status, dwarf, error);
    if (status)
        error_prefix(error, "its zstd-compressed DWARF cannot be read: ");
    return status;
}
