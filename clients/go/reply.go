package multiget

import (
	"bufio"
	"bytes"
	"net/http"
	"strconv"
)

// readReply reads one HTTP reply into body, and says whether the connection may be used again.
func readReply(reader *bufio.Reader, body *bytes.Buffer) (status int, keepAlive bool, err error) {
	body.Reset()
	if _, err := reader.Peek(1); err != nil {
		return 0, false, err
	}
	arrived, _ := reader.Peek(reader.Buffered())
	if plain, ok := plainBody(arrived); ok {
		body.Write(plain)
		reader.Discard(len(arrived))
		return http.StatusOK, true, nil
	}
	response, err := http.ReadResponse(reader, nil)
	for err == nil && response.StatusCode < http.StatusOK {
		response, err = http.ReadResponse(reader, nil)
	}
	if err != nil {
		return 0, false, err
	}
	_, err = body.ReadFrom(response.Body)
	return response.StatusCode, !response.Close, err
}

// plainBody spares the usual reply the cost of net/http's parser. It recognises only a 200 that has arrived whole, with
// a Content-Length and no other header that bears on framing or on the connection.
func plainBody(reply []byte) (body []byte, ok bool) {
	rest, ok := bytes.CutPrefix(reply, []byte("HTTP/1.1 200 OK\r\n"))
	length := -1
	for ok {
		var line []byte
		if line, rest, ok = bytes.Cut(rest, []byte("\r\n")); len(line) == 0 {
			return rest, ok && len(rest) == length
		}
		switch name, value, _ := bytes.Cut(line, []byte(":")); {
		case bytes.EqualFold(name, []byte("content-length")):
			number, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 31)
			length, ok = int(number), ok && err == nil && length < 0
		case bytes.EqualFold(name, []byte("transfer-encoding")), bytes.EqualFold(name, []byte("connection")):
			ok = false
		}
	}
	return nil, false
}
