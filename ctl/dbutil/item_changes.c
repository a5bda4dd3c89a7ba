#include "ctl/dbutil/item_changes.h"

#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/schema/compiler.h"

enum {
    CONTROL_MAX = 127,
    TYPE_TEXT_MAX_BYTES = 32
};

/* Reads TYPE [=], which is the only thing besides NAME that an item or index item can change. */
static bool item_changes_expect_type_clause(struct tokens *tokens)
{
    if (!tokens_take(tokens, "TYPE")) {
        return tokens_report_expected(tokens, "NAME or TYPE");
    }
    tokens_take(tokens, "=");
    return true;
}

/*
 * Adapts the index items to the subject's new type. A segment stays shortened only if it was so
 * before, and still can be.
 */
static void item_changes_resize_segments(struct change *change, uint32_t old_size)
{
    const struct schema_item *item = &change->schema->items[change->subject];
    bool is_string = item_is_string(item_get_type(item->letter));
    for (uint32_t i = 0; i < change->schema->index_item_count; i++) {
        struct schema_index_item *index_item = &change->schema->index_items[i];
        for (uint32_t k = 0; k < index_item->segment_count; k++) {
            struct schema_segment *segment = &index_item->segments[k];
            if (segment->item == change->subject &&
                (segment->size == old_size || segment->size > item->size || !is_string)) {
                segment->size = item->size;
            }
        }
    }
}

/*
 * Reads [type] [(control number)] into `item`, and appends the type's words to `text`. Only an item
 * that already has a type may leave it out.
 */
static bool item_changes_parse_type(struct change *change, struct schema_item *item,
                                    struct buffer *text)
{
    struct tokens *tokens = change->tokens;
    while (tokens->kind == TOKEN_WORD && text->size < TYPE_TEXT_MAX_BYTES) {
        buffer_print(text, "%s ", tokens->text);
        tokens_advance(tokens);
    }
    if (text->size > 0) {
        if (!compiler_read_type(buffer_get_text(text), change->structure->turboimage, item,
                                &tokens->error)) {
            return false;
        }
    } else if (item->size == 0 || !tokens_are_at(tokens, "(")) {
        return tokens_report_expected(tokens, "a type");
    }
    if (!tokens_take(tokens, "(")) {
        return true;
    }
    return change_read_number(change, CONTROL_MAX, &item->control) && tokens_expect(tokens, ")");
}

/* Reads a type and its semicolon, and gives the type to the subject. */
static bool item_changes_read_type(struct change *change)
{
    struct schema_item *item = &change->schema->items[change->subject];
    struct schema_item typed = *item;
    struct buffer text = {0};
    if (!item_changes_parse_type(change, &typed, &text)) {
        buffer_free(&text);
        return false;
    }
    uint32_t old_size = item->size;
    *item = typed;
    item_changes_resize_segments(change, old_size);
    if (old_size > 0) {
        const char *preposition = text.size > 0 ? " to " : "";
        change_report(change, "change the type of %s%s%s\n", item->name, preposition,
                      text_trim(buffer_get_text(&text)));
    }
    buffer_free(&text);
    return tokens_expect(change->tokens, ";");
}

bool item_changes_create(struct change *change)
{
    struct schema_item *item = structure_add_item(change->structure, &change->tokens->error);
    change->subject = change->schema->item_count - 1;
    if (!item || !change_read_new_name(change, "item", schema_find_item, item->name)) {
        return false;
    }
    return tokens_expect(change->tokens, ",") && item_changes_read_type(change);
}

bool item_changes_alter(struct change *change)
{
    if (tokens_take(change->tokens, "NAME")) {
        return change_rename(change, "item", schema_find_item,
                             change->schema->items[change->subject].name);
    }
    return item_changes_expect_type_clause(change->tokens) && item_changes_read_type(change);
}

/* Reads what follows a segment's colon: [start.]length. `segment` has the whole item so far. */
static bool item_changes_read_segment_part(struct change *change, struct schema_segment *segment)
{
    uint32_t item_size = segment->size;
    if (!change_read_number(change, item_size, &segment->size)) {
        return false;
    }
    if (!tokens_take(change->tokens, ".")) {
        return true;
    }
    if (segment->size == 0) {
        return error_set(&change->tokens->error, "the start of a segment counts from 1");
    }
    segment->offset = segment->size - 1;
    return change_read_number(change, item_size, &segment->size);
}

/* Replaces the subject's segments with item[:[start.]length], ... and reads the semicolon. */
static bool item_changes_read_segments(struct change *change)
{
    struct schema_index_item *index_item = &change->schema->index_items[change->subject];
    index_item->segment_count = 0;
    do {
        struct schema_segment segment = {0};
        if (index_item->segment_count == SCHEMA_SEGMENTS_MAX) {
            return error_set(&change->tokens->error, "an index item has at most %d items",
                             SCHEMA_SEGMENTS_MAX);
        }
        if (!change_find(change, "item", schema_find_item, &segment.item)) {
            return false;
        }
        segment.size = change->schema->items[segment.item].size;
        if (tokens_take(change->tokens, ":") && !item_changes_read_segment_part(change, &segment)) {
            return false;
        }
        index_item->segments[index_item->segment_count++] = segment;
    } while (tokens_take(change->tokens, ","));
    return tokens_expect(change->tokens, ";");
}

bool item_changes_create_index_item(struct change *change)
{
    change->subject = change->schema->index_item_count;
    struct schema_index_item *index_item =
        MEMORY_APPEND(change->schema->index_items, change->schema->index_item_count);
    if (!change_read_new_name(change, "index item", schema_find_index_item, index_item->name)) {
        return false;
    }
    index_item->skips_empty = tokens_take(change->tokens, "(");
    if (index_item->skips_empty &&
        !(tokens_expect(change->tokens, "EMPTY") && tokens_expect(change->tokens, ")"))) {
        return false;
    }
    return tokens_expect(change->tokens, "=") && item_changes_read_segments(change);
}

bool item_changes_alter_index_item(struct change *change)
{
    char *name = change->schema->index_items[change->subject].name;
    if (tokens_take(change->tokens, "NAME")) {
        return change_rename(change, "index item", schema_find_index_item, name);
    }
    if (tokens_take(change->tokens, "FLAGS")) {
        change_report(change, "change the flags of index item %s\n", name);
        tokens_take(change->tokens, "=");
        bool skips_empty = !tokens_take(change->tokens, "NONE");
        change->schema->index_items[change->subject].skips_empty = skips_empty;
        return (!skips_empty || tokens_expect(change->tokens, "EMPTY")) &&
               tokens_expect(change->tokens, ";");
    }
    change_report(change, "change the items of index item %s\n", name);
    return item_changes_expect_type_clause(change->tokens) && item_changes_read_segments(change);
}

bool item_changes_drop(struct change *change)
{
    change_report(change, "drop item %s\n", change->schema->items[change->subject].name);
    return structure_drop_item(change->structure, change->subject, &change->tokens->error);
}

bool item_changes_drop_index_item(struct change *change)
{
    change_report(change, "drop index item %s, and the indexes on it\n",
                  change->schema->index_items[change->subject].name);
    structure_drop_index_item(change->structure, change->subject);
    return true;
}
