package multiget

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

// A reply that comes a byte at a time is read by net/http, so each case checks both ways of reading.
func TestRepliesAreReadAlikeHoweverTheyArrive(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\n"
	type result struct {
		status    int
		body      string
		keepAlive bool
	}
	for reply, want := range map[string]result{
		ok + "content-length: 2\r\ndate: today\r\n\r\n{}":                                   {200, "{}", true},
		ok + "Content-Length:4\r\n\r\n\r\n\r\n":                                             {200, "\r\n\r\n", true},
		ok + "Content-Length: 2\r\nConnection: close\r\n\r\n{}":                             {200, "{}", false},
		ok + "Content-Length: 12\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n": {200, "{}", true},
		ok + "\r\n{}": {200, "{}", false},
		"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\n{}":                                       {200, "{}", false},
		"HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 409 Conflict\r\nContent-Length: 2\r\n\r\n{}": {409, "{}", true},
		ok + "Content-Length: 3\r\n\r\n{}":                                                     {},
		ok + "Content-Length: 3\r\nContent-Length: 2\r\n\r\n{}":                                {},
		ok + "Content-Length: +2\r\n\r\n{}":                                                    {},
		ok + "Content-Length: 0\r\n":                                                           {},
		"-ERR unknown command\r\n":                                                             {},
	} {
		for _, source := range []io.Reader{strings.NewReader(reply), iotest.OneByteReader(strings.NewReader(reply))} {
			var got result
			body := bytes.NewBufferString("an earlier reply")
			if status, keepAlive, err := readReply(bufio.NewReader(source), body); err == nil {
				got = result{status, body.String(), keepAlive}
			}
			if got != want {
				t.Errorf("%q gave %+v; want %+v", reply, got, want)
			}
		}
	}
}
