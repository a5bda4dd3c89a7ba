/*
 * The select file: which rows a retrieval has found, in their order. For each it keeps the record
 * numbers and a hash of the entries, by which a later command tells that someone has changed them.
 * The entries themselves are read afresh.
 */
#ifndef CTL_QUERY_DATA_SELECTION_H
#define CTL_QUERY_DATA_SELECTION_H

#include "ctl/query/data/work.h"
#include "ctl/shared/spool.h"

enum selection_kind {
    SELECTION_NONE, /* There has been no retrieval. */
    SELECTION_FIND,
    SELECTION_CHAIN,
    SELECTION_JOIN,
    SELECTION_OUTER_JOIN
};

/* A zeroed selection is of no retrieval. */
struct selection {
    enum selection_kind kind;
    struct compound compound;
    size_t row_size;
    uint64_t seed; /* of the hashes */
    uint64_t count;
    struct spool spool;
};

/* Takes the selected rows. Its user embeds it at the start of a struct of its own. */
struct selection_visitor {
    /* `hash` is that of the row when it was found. */
    bool (*visit)(struct selection_visitor *visitor, const uint8_t *row, uint64_t hash,
                  struct error *error);
};

/* Changes the selected entries. Its user embeds it at the start of a struct of its own. */
struct selection_editor {
    /* Changes or deletes the set's current entry, and leaves in `entry` what it has become. */
    bool (*edit)(struct selection_editor *editor, uint8_t *entry, struct error *error);
    bool keeps_order; /* No edit moves or deletes an entry. */
};

/* Returns an empty selection. */
struct selection selection_start(enum selection_kind kind, const struct compound *compound,
                                 size_t memory_bytes);
/* Returns an empty selection for rows of `whole`, whose hashes stay valid in it. */
struct selection selection_start_subset(const struct selection *whole);
/* Frees the selection, and zeroes it. */
void selection_clear(struct selection *selection);
/* Returns the hash of a row. */
uint64_t selection_hash(const struct selection *selection, const uint8_t *row);
/* Adds a row, of which only the record numbers are read. */
bool selection_add(struct selection *selection, const uint8_t *row, uint64_t hash,
                   struct error *error);

/*
 * Brings `whole` up to date with an edit of `subset`, which was taken from it: it takes over their
 * hashes, or with `are_deleted` drops those rows. `whole` may be of no retrieval.
 */
bool selection_follow_edit(struct selection *whole, const struct selection *subset,
                           bool are_deleted, struct error *error);

/*
 * Reads the rows under locks, and visits them in their order. It leaves out those that have lost an
 * entry, and notes on the console if any were changed or deleted.
 */
bool selection_read(const struct selection *selection, struct work *work,
                    struct selection_visitor *visitor, struct error *error);
/*
 * Edits each entry of a selection from one set, which the caller has locked. It fails at an entry
 * that is no longer as it was found. `edited` must be an empty subset, and gets the new hashes.
 */
bool selection_edit(const struct selection *selection, struct work *work,
                    struct selection_editor *editor, struct selection *edited, struct error *error);

#endif
