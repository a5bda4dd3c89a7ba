/*
 * Reads the entries of a database as of one checkpoint, for an export. The entries come from a
 * snapshot, while schemas and rights are the current ones. The serving thread runs this.
 */
#ifndef STORAGE_IMAGE_INSPECT_EXPORT_H
#define STORAGE_IMAGE_INSPECT_EXPORT_H

#include "common/protocol/message.h"
#include "storage/volume/volume.h"

/* Only declared, so that node/ sees nothing of the inside of an image. */
struct image_state;

struct export;

/* Starts an export, which pins the last checkpoint. Close it before the volume. */
struct export *export_open(struct volume *volume);

/* Makes an export put the record number before each entry that it reads in serial order. */
void export_add_record_numbers(struct export *export);

/* Returns the LSN of the last record that the checkpoint holds. */
uint64_t export_get_lsn(struct export *export);

/* Returns true if the checkpoint has this database, and it was finished by then. */
bool export_has_database(struct export *export, uint32_t id);

/* Unpins the checkpoint and frees the export. Accepts NULL. */
void export_close(struct export *export);

/*
 * Returns S_OK if the database and the set exist and the user may read the set now. Otherwise it
 * returns S_NO_DB or S_BAD_SET.
 */
int32_t export_check_request(const struct image_state *state, uint32_t user,
                             const Client__Extract *request);

/*
 * Appends about `size` bytes of the set's next entries, or none at its end. A request for another
 * set starts that from its beginning. The request must just have passed export_check_request.
 */
void export_read_entries(struct export *export, const struct image_state *state,
                         const Client__Extract *request, size_t size, struct buffer *entries);

#endif
