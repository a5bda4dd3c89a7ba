/*
 * Stores the rows of gets by key and by record number, and answers such gets from them. It also
 * decides when a master is fetched as a whole, and keeps all tables within the limit on memory.
 *
 * The caller makes sure that what it stores and finds is coherent; see cache.h. All functions need
 * the library's lock, and all but cached_entries_find need signals to be held.
 */
#ifndef CLIENT_API_CACHED_ENTRIES_H
#define CLIENT_API_CACHED_ENTRIES_H

#include "client/api/library.h"
#include "common/protocol/cursor.h"

enum cached_result {
    CACHED_UNKNOWN, /* The server must be asked. */
    CACHED_FOUND,
    CACHED_ABSENT /* The master has no entry with this key. */
};

/* A row that was found. It borrows from the table and from itself. */
struct cached_row {
    Client__Row row;
    uint8_t cursor[CURSOR_PLAIN_BYTES];
};

/* Returns true if the cache could hold the answer to this get, given the cursor that it has. */
bool cached_entries_suit(const struct schema_set *schema, const Client__Call *get);
/* Looks for the answer to a get that suits the cache. */
enum cached_result cached_entries_find(const struct set_cache *cache, const Client__Call *get,
                                       struct cached_row *found);
/* Stores the row that such a get has returned, or returns false if it is malformed or there is no
 * memory for it. */
bool cached_entries_store(const struct api *api, struct set_cache *cache, const Client__Row *row);
/* Makes an update in the cached entry, if there is one. The update must change no key. */
void cached_entries_patch(struct set_cache *cache, uint32_t record, const Client__Call *update);
/* Drops the entry with this record number, which may also be a new one. */
void cached_entries_forget(struct set_cache *cache, uint32_t record);
/* Drops all entries, and frees their memory. */
void cached_entries_clear(struct set_cache *cache);

/* Counts a miss, and the time that the server took to answer it. */
void cached_entries_on_miss(struct set_cache *cache, uint64_t asked_us, uint64_t answered_us);
/* Returns true if the caller should count the master's entries, and plan a fill. */
bool cached_entries_may_want_fill(const struct set_cache *cache);
/* Starts to fill the table of a master with so many entries, if that pays and they fit. */
void cached_entries_plan_fill(const struct api *api, struct set_cache *cache, uint32_t entries);
/*
 * Stores the rows from a serial get that began after `fill.after`. `reply` is NULL if that
 * failed, or its rows belong to no version.
 */
void cached_entries_continue_fill(const struct api *api, struct set_cache *cache,
                                  const Client__Reply *reply);

/* Copies what an update replaces from its argument into a whole entry. */
void cached_entries_merge(const struct schema_set *schema, const Client__Call *update,
                          uint8_t *entry);

#endif
