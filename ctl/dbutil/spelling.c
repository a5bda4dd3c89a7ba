#include "ctl/dbutil/spelling.h"

#include <strings.h>

#include "common/base/text.h"

void spelling_append_escaped(struct buffer *script, const char *text)
{
    for (; *text != '\0'; text++) {
        buffer_print(script, "%s%c", *text == '"' || *text == '\\' ? "\\" : "", *text);
    }
}

void spelling_append_string(struct buffer *script, const char *text)
{
    buffer_print(script, "\"");
    spelling_append_escaped(script, text);
    buffer_print(script, "\"");
}

bool spelling_is_plain(const char *name)
{
    for (const char *at = name; *at != '\0'; at++) {
        if (!text_is_letter(*at) && !text_is_digit(*at) && *at != '-' && *at != '_') {
            return false;
        }
    }
    return name[0] != '\0' && strcasecmp(name, "ALL") != 0;
}

void spelling_append_name(struct buffer *script, const char *name)
{
    if (spelling_is_plain(name)) {
        buffer_print(script, "%s", name);
    } else {
        spelling_append_string(script, name);
    }
}

void spelling_append_printable(struct buffer *buffer, const char *text)
{
    for (const uint8_t *at = (const uint8_t *)text; *at != 0; at++) {
        if (at[0] == 0xc2 && at[1] >= 0x80 && at[1] <= 0x9f) {
            buffer_print(buffer, "\\x%02x\\x%02x", at[0], at[1]);
            at++;
        } else {
            text_append_printable(buffer, (const char[]){(char)*at, '\0'});
        }
    }
}
