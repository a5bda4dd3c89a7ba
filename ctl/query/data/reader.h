/*
 * Reads the entries of a data set through libeloq. The library keeps one position for each set, so
 * only one reader of a set may be in use at a time.
 */
#ifndef CTL_QUERY_DATA_READER_H
#define CTL_QUERY_DATA_READER_H

#include "ctl/query/data/lookup.h"

struct reader {
    const struct data_set *set; /* borrowed */
    struct lookup lookup;
    bool has_started;
    uint32_t position; /* the record from which a serial read would go on, or 0 if unknown */
    uint32_t record;   /* of `entry`, which is the set's current entry; or 0 if there is none */
    uint8_t entry[MAX_REC_LEN];
};

/* Prepares to read the entries of a lookup, or with a zeroed lookup to seek. */
void reader_start(struct reader *reader, const struct data_set *set, struct lookup lookup);
/* Reads the next entry. After the last, `record` is 0. */
bool reader_next(struct reader *reader, struct error *error);
/*
 * Reads the entry that has this record number. If there is none, `record` is another number. With
 * `may_skim`, a record that lies shortly after the last is reached by serial reads, which libeloq
 * answers from what it has read ahead.
 */
bool reader_seek(struct reader *reader, uint32_t record, bool may_skim, struct error *error);

#endif
