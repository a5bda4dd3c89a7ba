#include "storage/image/inspection.h"

#include "storage/image/image_parts.h"
#include "storage/image/inspect/export.h"
#include "storage/image/inspect/integrity.h"
#include "storage/image/inspect/listing.h"

void listing_show_sessions(const struct image *image, struct listing *listing)
{
    listing_fill_sessions(&image->locks, listing);
}

void listing_show_threads(const struct image *image, struct listing *listing)
{
    listing_fill_threads(&image->locks, listing);
}

void listing_show_opens(const struct image *image, struct listing *listing)
{
    listing_fill_opens(&image->locks, listing);
}

void listing_show_databases(const struct image *image, struct listing *listing)
{
    listing_fill_databases(&image->state, listing);
}

void listing_show_locks(const struct image *image, struct listing *listing)
{
    listing_fill_locks(&image->locks, listing);
}

int32_t export_check(const struct image *image, uint32_t user, const Client__Extract *request)
{
    return export_check_request(&image->state, user, request);
}

void export_read(struct export *export, const struct image *image, const Client__Extract *request,
                 size_t size, struct buffer *entries)
{
    export_read_entries(export, &image->state, request, size, entries);
}

void feed_set_next_index(struct image *image, uint64_t index)
{
    image->state.next_index = index;
}

struct feed_view feed_make_view(const struct image *image, uint32_t user, bool sees_all)
{
    return (struct feed_view){&image->state, user, sees_all};
}

void selection_run(struct image *image, struct selection *selection)
{
    selection_take_step(&image->state, selection);
}

uint64_t integrity_check(struct image *image, struct buffer *faults)
{
    return integrity_check_sets(&image->state, faults);
}

void integrity_rebuild(struct image *image)
{
    integrity_rebuild_sets(&image->state);
}
