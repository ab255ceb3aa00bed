package multiget

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Plans are written and read here, since encoding/json's reflection costs more than all the rest of a plan: see
// BenchmarkNetHTTP. Whatever is rare, such as a string with an escape, is still left to encoding/json.

func appendString(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c == '"' || c == '\\' || c >= utf8.RuneSelf {
			return appendEscaped(b, s)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

func appendEscaped(b []byte, s string) []byte {
	b = append(b, '"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case r < ' ':
			b = append(b, '\\', 'u', '0', '0', '0'+byte(r>>4), "0123456789abcdef"[r&15])
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return append(b, '"')
}

func appendList[T any](b []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	b = append(b, '[')
	for i, item := range items {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendItem(b, item)
	}
	return append(b, ']')
}

// A scanner reads JSON values in order. After a fault it is failed, and gives only zero values.
type scanner struct {
	data   []byte
	failed bool
}

func (s *scanner) fail() {
	s.data, s.failed = nil, true
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; len(s.data) > 0; s.data = s.data[1:] {
		if c := s.data[0]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.data = s.data[1:]
	return true
}

func (s *scanner) expect(c byte) {
	if !s.accept(c) {
		s.fail()
	}
}

// null reads a null if one comes next.
func (s *scanner) null() (found bool) {
	if s.peek() == 'n' {
		s.data, found = bytes.CutPrefix(s.data, []byte("null"))
	}
	return found
}

// array calls element, which must read one value, for each element.
func (s *scanner) array(element func()) {
	s.sequence('[', ']', element)
}

// object calls member, which must read one value, for each member.
func (s *scanner) object(member func(name []byte)) {
	s.sequence('{', '}', func() {
		name := s.text()
		s.expect(':')
		member(name)
	})
}

func (s *scanner) sequence(open, close byte, item func()) {
	if s.expect(open); s.failed || s.accept(close) {
		return
	}
	for item(); s.accept(','); {
		item()
	}
	s.expect(close)
}

// text reads a string. The result may be a part of the input.
func (s *scanner) text() []byte {
	if s.peek() != '"' {
		s.fail()
		return nil
	}
	for i, escaped := 1, false; i < len(s.data); i++ {
		switch s.data[i] {
		case '\\':
			i, escaped = i+1, true
		case '"':
			quoted := s.data[:i+1]
			if s.data = s.data[i+1:]; !escaped {
				return quoted[1:i]
			}
			var text string
			if json.Unmarshal(quoted, &text) != nil {
				s.fail()
			}
			return []byte(text)
		}
	}
	s.fail()
	return nil
}

// literal reads a number, true, false or null.
func (s *scanner) literal() []byte {
	s.peek()
	end := 0
	for end < len(s.data) && isLiteral[s.data[end]] {
		end++
	}
	literal := s.data[:end]
	if s.data = s.data[end:]; end == 0 {
		s.fail()
	}
	return literal
}

var isLiteral = func() (table [256]bool) {
	for c := range table {
		table[c] = strings.ContainsRune("0123456789+-.eE"+"true"+"false"+"null", rune(c))
	}
	return table
}()

func (s *scanner) float() float64 {
	value, err := strconv.ParseFloat(string(s.literal()), 64)
	if err != nil {
		s.fail()
	}
	return value
}

func (s *scanner) integer() int64 {
	value, err := strconv.ParseInt(string(s.literal()), 10, 64)
	if err != nil {
		s.fail()
	}
	return value
}

// skip reads any value, so that a newer service may add fields.
func (s *scanner) skip() {
	for depth := 0; !s.failed; {
		switch c := s.peek(); {
		case c == '"':
			s.text()
		case c == '[' || c == '{':
			s.data, depth = s.data[1:], depth+1
		case depth > 0 && (c == ']' || c == '}'):
			s.data, depth = s.data[1:], depth-1
		case depth > 0 && (c == ',' || c == ':'):
			s.data = s.data[1:]
		default:
			s.literal()
		}
		if depth == 0 {
			return
		}
	}
}
