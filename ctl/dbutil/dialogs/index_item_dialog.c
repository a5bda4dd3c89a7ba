#include "ctl/dbutil/dialogs/index_item_dialog.h"

#include <stdio.h>

#include "common/base/assert.h"
#include "ctl/dbutil/spelling.h"

/* Each segment has two inputs: its item, and the part of that which counts. */
enum {
    INPUT_NAME,
    INPUT_SKIPS_EMPTY,
    INPUT_SEGMENTS,
    INPUT_COUNT = INPUT_SEGMENTS + 2 * SCHEMA_SEGMENTS_MAX
};

/* Appends [start.]length, unless the segment is its whole item. */
static void index_item_dialog_print_part(const struct schema *schema,
                                         const struct schema_segment *segment, struct buffer *text)
{
    if (segment->offset > 0) {
        buffer_print(text, "%u.%u", segment->offset + 1, segment->size);
    } else if (segment->size != schema->items[segment->item].size) {
        buffer_print(text, "%u", segment->size);
    }
}

static void index_item_dialog_write_segment(const char *item, const char *part, struct buffer *list)
{
    buffer_print(list, "%s", list->size > 0 ? ", " : "");
    spelling_append_name(list, item);
    buffer_print(list, "%s%s", part[0] != '\0' ? ":" : "", part);
}

/* Replaces `list` with the segments, as a statement has them. */
static void index_item_dialog_list_segments(const struct schema *schema,
                                            const struct schema_index_item *index_item,
                                            struct buffer *list)
{
    struct buffer part = {0};
    list->size = 0;
    for (uint32_t i = 0; i < index_item->segment_count; i++) {
        const struct schema_segment *segment = &index_item->segments[i];
        part.size = 0;
        index_item_dialog_print_part(schema, segment, &part);
        index_item_dialog_write_segment(schema->items[segment->item].name, buffer_get_text(&part),
                                        list);
    }
    buffer_free(&part);
}

static void index_item_dialog_write_changes(const struct schema *schema,
                                            const struct schema_index_item *old,
                                            const struct form_input *inputs, const char *segments,
                                            struct buffer *statements)
{
    struct buffer old_segments = {0};
    index_item_dialog_list_segments(schema, old, &old_segments);
    if (strcmp(buffer_get_text(&old_segments), segments) != 0) {
        dialog_write_name(statements, "ALTER IITEM", old->name);
        buffer_print(statements, " TYPE = %s;\n", segments);
    }
    buffer_free(&old_segments);
    if (inputs[INPUT_SKIPS_EMPTY].is_on != old->skips_empty) {
        dialog_write_name(statements, "ALTER IITEM", old->name);
        buffer_print(statements, " FLAGS %s;\n", old->skips_empty ? "NONE" : "EMPTY");
    }
    dialog_write_rename(statements, "IITEM", old->name, inputs[INPUT_NAME].value.text);
}

/* Makes a step from what differs between the inputs and `old`, whose name is empty if it is new. */
static bool index_item_dialog_accept(struct dialog *dialog, const struct form_input *inputs,
                                     const struct schema_index_item *old)
{
    struct buffer segments = {0};
    bool ok = true;
    for (size_t i = INPUT_SEGMENTS; ok && i < INPUT_COUNT; i += 2) {
        ok = dialog_check_input(dialog, &inputs[i + 1], DIALOG_DIGITS ".");
        if (inputs[i].value.text[0] != '\0') {
            index_item_dialog_write_segment(inputs[i].value.text, inputs[i + 1].value.text,
                                            &segments);
        }
    }
    if (ok && segments.size == 0) {
        screen_say(&dialog->screen, "Error: an index item needs at least one item");
        ok = false;
    }
    struct buffer statements = {0};
    if (ok && old->name[0] == '\0') {
        dialog_write_name(&statements, "CREATE IITEM", inputs[INPUT_NAME].value.text);
        buffer_print(&statements, "%s = %s;\n", inputs[INPUT_SKIPS_EMPTY].is_on ? " (EMPTY)" : "",
                     buffer_get_text(&segments));
    } else if (ok) {
        index_item_dialog_write_changes(&dialog->draft.structure.schema, old, inputs,
                                        buffer_get_text(&segments), &statements);
    }
    buffer_free(&segments);
    return ok && dialog_add_step(dialog, &statements);
}

/* Edits an index item, which is a copy because a refused step rebuilds the structure. */
static void index_item_dialog_edit(struct dialog *dialog, struct schema_index_item old)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    struct form_input inputs[INPUT_COUNT] = {
        {.label = "Name", .kind = FORM_TEXT},
        {.label = "Skip empty keys",
         .kind = FORM_SWITCH,
         .is_on = old.skips_empty,
         .hint = "Its indexes leave out the entries whose key is all blank or zero."},
    };
    field_set(&inputs[INPUT_NAME].value, old.name);
    char labels[SCHEMA_SEGMENTS_MAX][24];
    for (uint32_t i = 0; i < SCHEMA_SEGMENTS_MAX; i++) {
        struct form_input *pair = &inputs[INPUT_SEGMENTS + 2 * i];
        snprintf(labels[i], sizeof labels[i], "Segment %u", i + 1);
        pair[0] = (struct form_input){.label = labels[i], .kind = FORM_CHOICE};
        pair[1] = (struct form_input){
            .label = "  Length",
            .kind = FORM_TEXT,
            .hint =
                "Give a length, or a start and a length as in 3.5, or nothing for the whole item."};
        form_add_choice(&pair[0], "");
        dialog_offer_items(dialog, &pair[0]);
        if (i < old.segment_count) {
            struct buffer part = {0};
            index_item_dialog_print_part(schema, &old.segments[i], &part);
            field_set(&pair[0].value, schema->items[old.segments[i].item].name);
            field_set(&pair[1].value, buffer_get_text(&part));
            buffer_free(&part);
        }
    }
    struct form form = {.title = old.name[0] != '\0' ? "Index item" : "New index item",
                        .inputs = inputs,
                        .count = COUNT_OF(inputs)};
    while (form_run(&dialog->screen, &form) && !index_item_dialog_accept(dialog, inputs, &old)) {
    }
    form_free(&form);
}

static void index_item_dialog_fill(const struct schema *schema, struct menu *menu)
{
    struct buffer segments = {0};
    struct buffer sets = {0};
    for (uint32_t i = 0; i < schema->index_item_count; i++) {
        const struct schema_index_item *index_item = &schema->index_items[i];
        index_item_dialog_list_segments(schema, index_item, &segments);
        buffer_print(&segments, "%s", index_item->skips_empty ? " (EMPTY)" : "");
        sets.size = 0;
        for (uint32_t set = 0; set < schema->set_count; set++) {
            if (schema_find_index(&schema->sets[set], i) != SCHEMA_NONE) {
                buffer_print(&sets, "%s%s", sets.size > 0 ? ", " : "", schema->sets[set].name);
            }
        }
        menu_add(menu, i, index_item->name, buffer_get_text(&segments), buffer_get_text(&sets));
    }
    buffer_free(&segments);
    buffer_free(&sets);
}

void index_item_dialog_run(struct dialog *dialog)
{
    const struct schema *schema = &dialog->draft.structure.schema;
    struct menu menu = {.title = "Index items",
                        .hint = "An index item is a key. Add an index on it under Data sets.",
                        .keys = "Enter Edit  n New  d Drop",
                        .commands = "nd",
                        .headings = {"Index item", "Segments", "Indexed in"}};
    size_t added = MENU_NONE;
    for (int key = 0; key != SCREEN_BACK; menu_clear(&menu)) {
        index_item_dialog_fill(schema, &menu);
        menu_select(&menu, added);
        size_t position;
        key = dialog_run_menu(dialog, &menu, &position);
        added = key == 'n' ? schema->index_item_count : MENU_NONE;
        if (key == 'n') {
            index_item_dialog_edit(dialog, (struct schema_index_item){0});
        } else if (key == SCREEN_ENTER && position != MENU_NONE) {
            index_item_dialog_edit(dialog, schema->index_items[position]);
        } else if (key == 'd' && position != MENU_NONE) {
            dialog_drop(dialog, "IITEM", schema->index_items[position].name);
        }
    }
}
