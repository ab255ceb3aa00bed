package multiget

import (
	"encoding/json"
	"testing"
	"unicode/utf8"
)

// encoding/json is the oracle in these. `go test` runs their seeds, and `go test -fuzz` searches further.

func FuzzStrings(f *testing.F) {
	for _, seed := range []string{"", "plain", "\"\\/\b\f\n\r\t\x00\x1f\x7f", "é😀\u2028\ufffd<>", `\u0041\`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !utf8.ValidString(text) {
			return
		}
		var read string
		must(0, json.Unmarshal(appendString(nil, text), &read))
		wantEqual(t, read, text)
		s := scanner{data: must(json.Marshal(text))}
		wantEqual(t, []any{string(s.text()), s.failed, len(s.data)}, []any{text, false, 0})
	})
}

const smallAnswer = `{"opsets": [{"server": "s", "keys": ["\u0061", "b"], "batches": [["a"], ["b"]], "ticket": 9,
	"expected_ms": 1e-2, "overdue_ms": null, "new": {"x": [[], {}, "]", -1.5E+3, true]}}], "unavailable": [], "warnings": []}`

func FuzzAnswersHaveNoUnaskedOrRepeatedKey(f *testing.F) {
	f.Add([]byte(smallAnswer))
	f.Fuzz(func(t *testing.T, data []byte) {
		if answer, err := decodeAnswer(data, newKeyset([]string{"a", "b"}, "")); err == nil {
			rows := answer.unavailable
			for _, opset := range answer.opsets {
				rows = append(rows, opset.rows...)
			}
			if len(rows)+answer.missing != 2 || answer.missing < 0 || len(rows) == 2 && rows[0] == rows[1] {
				t.Errorf("got %+v", answer)
			}
		}
	})
}

func FuzzAnyValueIsSkipped(f *testing.F) {
	for _, seed := range []string{smallAnswer, "null", "-0.1e+7", `"\""`, "[ ]"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := scanner{data: data}
		if s.skip(); json.Valid(data) && (s.peek() != 0 || s.failed) {
			t.Errorf("%q is left", s.data)
		}
	})
}

func TestAnAnswerIsReadWholeOrNotAtAll(t *testing.T) {
	set := newKeyset([]string{"a", "b"}, "")
	wantEqual(t, must(decodeAnswer([]byte(smallAnswer), set)).opsets,
		[]answerOpset{{server: "s", rows: []int{0, 1}, batches: [][]int{{0}, {1}}, ticket: 9, expected: 10_000}})
	for end := range len(smallAnswer) {
		_, err := decodeAnswer([]byte(smallAnswer[:end]), set)
		wantError(t, err, errNotAnAnswer)
	}
	_, err := decodeAnswer([]byte(smallAnswer+"{}"), set)
	wantError(t, err, errNotAnAnswer)
}
