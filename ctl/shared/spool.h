/*
 * A sequence of bytes that is written first and then read, as often as needed. What exceeds its
 * memory goes into a temporary file.
 */
#ifndef CTL_SHARED_SPOOL_H
#define CTL_SHARED_SPOOL_H

#include <stdio.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Set `memory_bytes`, and zero the rest. */
struct spool {
    size_t memory_bytes;
    FILE *file; /* has the first `file_bytes`, or is NULL */
    uint64_t file_bytes;
    struct buffer tail; /* has the rest */
};

/* Reads a part of a spool, which must not change meanwhile. */
struct spool_reader {
    const struct spool *spool; /* borrowed */
    uint64_t offset;           /* of the next byte to be taken */
    uint64_t end;
    size_t block_bytes;  /* how much to read from the file at once */
    struct buffer block; /* bytes from `block_offset` on */
    uint64_t block_offset;
};

/* Appends bytes. */
bool spool_append(struct spool *spool, struct bytes bytes, struct error *error);
/* Returns how many bytes have been appended. */
uint64_t spool_get_size(const struct spool *spool);
/* Drops all but the first `size` bytes, which it must have. */
bool spool_truncate(struct spool *spool, uint64_t size, struct error *error);
/* Empties the spool, and frees its memory and file. It can be used again. */
void spool_clear(struct spool *spool);

/* Returns a reader of the whole spool. */
struct spool_reader spool_start_reading(const struct spool *spool);
/* Returns true if the reader has bytes left. */
bool spool_has_more(const struct spool_reader *reader);
/*
 * Takes `size` bytes, which must be left. They are valid until the next call, and have no
 * alignment. Returns NULL on failure.
 */
const uint8_t *spool_take(struct spool_reader *reader, size_t size, struct error *error);
/* Frees the reader's memory. */
void spool_end_reading(struct spool_reader *reader);

#endif
