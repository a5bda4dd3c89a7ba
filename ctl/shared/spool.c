#include "ctl/shared/spool.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "ctl/shared/scratch_file.h"

enum {
    BLOCK_BYTES = 256 * 1024
};

static bool spool_write_tail(struct spool *spool, struct error *error)
{
    if (!spool->file) {
        spool->file = scratch_file_create(error);
    }
    if (!spool->file) {
        return false;
    }
    if (fwrite(spool->tail.data, 1, spool->tail.size, spool->file) != spool->tail.size ||
        fflush(spool->file) != 0) {
        return scratch_file_explain(error);
    }
    spool->file_bytes += spool->tail.size;
    spool->tail.size = 0;
    return true;
}

bool spool_append(struct spool *spool, struct bytes bytes, struct error *error)
{
    if (spool->tail.size > 0 && spool->tail.size + bytes.size > spool->memory_bytes &&
        !spool_write_tail(spool, error)) {
        return false;
    }
    buffer_append(&spool->tail, bytes);
    return true;
}

uint64_t spool_get_size(const struct spool *spool)
{
    return spool->file_bytes + spool->tail.size;
}

bool spool_truncate(struct spool *spool, uint64_t size, struct error *error)
{
    CHECK(size <= spool_get_size(spool));
    if (size >= spool->file_bytes) {
        spool->tail.size = (size_t)(size - spool->file_bytes);
        return true;
    }
    spool->tail.size = 0;
    spool->file_bytes = size;
    return fseeko(spool->file, (off_t)size, SEEK_SET) == 0 || scratch_file_explain(error);
}

void spool_clear(struct spool *spool)
{
    if (spool->file) {
        fclose(spool->file);
    }
    buffer_free(&spool->tail);
    *spool = (struct spool){.memory_bytes = spool->memory_bytes};
}

struct spool_reader spool_start_reading(const struct spool *spool)
{
    return (struct spool_reader){
        .spool = spool, .end = spool_get_size(spool), .block_bytes = BLOCK_BYTES};
}

bool spool_has_more(const struct spool_reader *reader)
{
    return reader->offset < reader->end;
}

/* Fills the block with at least `size` bytes from the reader's offset, which lies in the file. */
static bool spool_read_block(struct spool_reader *reader, size_t size, struct error *error)
{
    const struct spool *spool = reader->spool;
    size_t wanted = (size_t)MIN(MAX(size, reader->block_bytes), reader->end - reader->offset);
    size_t from_file = (size_t)MIN(wanted, spool->file_bytes - reader->offset);
    reader->block.size = 0;
    reader->block_offset = reader->offset;
    errno = EIO;
    if (pread(fileno(spool->file), buffer_reserve(&reader->block, wanted), from_file,
              (off_t)reader->offset) != (ssize_t)from_file) {
        return scratch_file_explain(error);
    }
    reader->block.size = from_file;
    buffer_append(&reader->block, bytes_make(spool->tail.data, wanted - from_file));
    return true;
}

const uint8_t *spool_take(struct spool_reader *reader, size_t size, struct error *error)
{
    const struct spool *spool = reader->spool;
    uint64_t offset = reader->offset;
    CHECK(size > 0 && size <= reader->end - offset);
    if (offset >= spool->file_bytes) {
        reader->offset += size;
        return spool->tail.data + (offset - spool->file_bytes);
    }
    if (offset + size > reader->block_offset + reader->block.size &&
        !spool_read_block(reader, size, error)) {
        return NULL;
    }
    reader->offset += size;
    return reader->block.data + (offset - reader->block_offset);
}

void spool_end_reading(struct spool_reader *reader)
{
    buffer_free(&reader->block);
}
