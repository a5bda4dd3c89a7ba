#include "ctl/query/text/characters.h"

#include <unistr.h>
#include <uniwidth.h>

enum {
    UTF8_MAX_BYTES = 4
};

void characters_assign(struct characters *text, struct bytes utf8)
{
    text->count = 0;
    while (utf8.size > 0) {
        ucs4_t code;
        utf8 = bytes_skip(utf8, (size_t)u8_mbtouc(&code, utf8.data, utf8.size));
        characters_add(text, code);
    }
}

void characters_assign_text(struct characters *text, const char *utf8)
{
    characters_assign(text, bytes_make(utf8, strlen(utf8)));
}

void characters_trim(struct characters *text)
{
    while (text->count > 0 &&
           (text->codes[text->count - 1] == ' ' || text->codes[text->count - 1] == 0)) {
        text->count--;
    }
}

bool characters_is_control(uint32_t code)
{
    return code < ' ' || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

void characters_make_printable(struct characters *text)
{
    for (size_t i = 0; i < text->count; i++) {
        if (characters_is_control(text->codes[i])) {
            text->codes[i] = text->codes[i] == 0 ? ' ' : '?';
        }
    }
}

void characters_print(const uint32_t *codes, size_t count, struct buffer *utf8)
{
    uint8_t *to = buffer_reserve(utf8, UTF8_MAX_BYTES * count + 1);
    for (size_t i = 0; i < count; i++) {
        int size = u8_uctomb(to, codes[i], UTF8_MAX_BYTES);
        if (size > 0) {
            to += size;
        }
    }
    utf8->size = (size_t)(to - utf8->data);
}

size_t characters_measure(struct bytes utf8)
{
    for (size_t i = 0; i < utf8.size; i++) {
        if (utf8.data[i] >= 0x80) {
            return i + (size_t)u8_width(utf8.data + i, utf8.size - i, "UTF-8");
        }
    }
    return utf8.size;
}
