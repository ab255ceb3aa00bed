package multiget

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
)

// Match these with [errors.Is]. A call that ends with its context matches the context's error.
var (
	// ErrUnavailable means that the service gave no answer in time, failed, or gave a reply that is not the service's.
	ErrUnavailable = errors.New("multiget: the service is unavailable")
	// ErrOverloaded means that the service is full, starting or draining.
	ErrOverloaded = errors.New("multiget: the service is overloaded")
	// ErrUnauthorized means that the token is missing or wrong.
	ErrUnauthorized = errors.New("multiget: the token was refused")
	// ErrUnknownTopology means that the service was not started with a topology of that name.
	ErrUnknownTopology = errors.New("multiget: the service has no such topology")
	// ErrTooLarge means that the request is past one of the service's limits.
	ErrTooLarge = errors.New("multiget: the request is too large")
	// ErrInvalid means that the request is wrong.
	ErrInvalid = errors.New("multiget: the request is invalid")
	// ErrNotApplicable means that the named algorithm does not cover the input.
	ErrNotApplicable = errors.New("multiget: the algorithm does not apply")
	// ErrBudgetExceeded means that the named algorithm did not finish.
	ErrBudgetExceeded = errors.New("multiget: the algorithm did not finish")
	// ErrNoReplica means that all the replicas of some key are down or have failed.
	ErrNoReplica = errors.New("multiget: a key has no live replica")
	// ErrClosed means that the client has been closed.
	ErrClosed = errors.New("multiget: the client is closed")
)

var errorByCode = map[string]error{
	"overloaded":       ErrOverloaded,
	"unauthorized":     ErrUnauthorized,
	"unknown_topology": ErrUnknownTopology,
	"too_large":        ErrTooLarge,
	"invalid":          ErrInvalid,
	"malformed":        ErrInvalid,
	"not_applicable":   ErrNotApplicable,
	"budget_exceeded":  ErrBudgetExceeded,
	"timeout":          ErrUnavailable,
	"internal":         ErrUnavailable,
}

// An Error is the service's refusal of a request.
type Error struct {
	Status int    // Status is the HTTP status.
	Code   string // Code is stable, such as "invalid".
	Detail string // Detail is for people. It may quote a key.
}

func (e *Error) Error() string {
	return fmt.Sprintf("multiget: %s: %s", e.Code, e.Detail)
}

// Unwrap returns the one of this package's errors that stands for the code, if there is one.
func (e *Error) Unwrap() error {
	return errorByCode[e.Code]
}

// refusal explains a status other than 200, which may be the service's or a balancer's.
func (c *Client) refusal(status int, body []byte) error {
	var problem struct{ Code, Detail string }
	if json.Unmarshal(body, &problem) == nil && problem.Code != "" && problem.Detail != "" {
		return &Error{status, problem.Code, problem.Detail}
	}
	detail := fmt.Sprintf("HTTP %d, and not in the service's own words", status)
	switch status {
	case http.StatusUnauthorized:
		return &Error{status, "unauthorized", detail}
	case http.StatusRequestEntityTooLarge:
		return &Error{status, "too_large", detail}
	}
	return c.unavailable(errors.New(detail))
}

func (c *Client) unavailable(cause error) error {
	return fmt.Errorf("%w at %s: %w", ErrUnavailable, c.transport.url, cause)
}

// isAway reports whether the fault is with the service, and not with the request.
func isAway(err error) bool {
	return errors.Is(err, ErrUnavailable) || errors.Is(err, ErrOverloaded)
}

// Permanent marks an error of a read that is not the server's fault, such as a wrong query. No other replica is tried,
// and the server is not reported as failed. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

func isPermanent(err error) bool {
	return err != nil && errors.As(err, new(permanentError))
}
