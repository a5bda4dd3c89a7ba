#include "ctl/fwaudit/feed_position.h"

#include <inttypes.h>
#include <strings.h>

#include "common/disk/envelope.h"

enum {
    POSITION_VERSION = 1
};

uint64_t feed_position_abbreviate(const struct cluster_id *cluster)
{
    return bytes_load_be32(cluster->bytes);
}

struct feed_position_text feed_position_format(const struct feed_position *position)
{
    struct feed_position_text result;
    int size =
        snprintf(result.text, sizeof result.text,
                 "%d-%08" PRIx64 "-%016" PRIx64 "-%016" PRIx64 "-%" PRIx64 "-", POSITION_VERSION,
                 position->cluster, position->commit_lsn, position->change_lsn, position->index);
    /* A position that is cut short or mistyped would otherwise skip or repeat changes silently. */
    uint64_t checksum = checksum_compute(bytes_make(result.text, (size_t)size), 0);
    snprintf(result.text + size, sizeof result.text - (size_t)size, "%04x",
             (unsigned)(checksum & 0xffff));
    return result;
}

bool feed_position_parse(const char *text, struct feed_position *position, struct error *error)
{
    static const char padding[] = " \t\r\n\"";
    text += strspn(text, padding);
    size_t length = strcspn(text, padding);
    char *at;
    uint64_t version = strtoull(text, &at, 10);
    uint64_t *fields[] = {&position->cluster, &position->commit_lsn, &position->change_lsn,
                          &position->index};
    *position = (struct feed_position){0};
    if (*at == '-' && version > POSITION_VERSION && version < 100) {
        return error_set(error, "the position has format %" PRIu64 ": use a newer release",
                         version);
    }
    for (size_t i = 0; i < sizeof fields / sizeof *fields && *at == '-'; i++) {
        *fields[i] = strtoull(at + 1, &at, 16);
    }
    struct feed_position_text again = feed_position_format(position);
    if (strlen(again.text) != length || strncasecmp(again.text, text, length) != 0 ||
        text[length + strspn(text + length, padding)] != '\0') {
        return error_set(error, "\"%.100s\" is no position that the feed has printed", text);
    }
    return true;
}

bool feed_position_precedes(const struct feed_position *position, uint64_t commit_lsn,
                            uint64_t change_lsn)
{
    return commit_lsn > position->commit_lsn ||
           (commit_lsn == position->commit_lsn && change_lsn > position->change_lsn);
}
