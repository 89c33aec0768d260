package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
)

// Keys is a queue manager's certificate, and what it trusts.
type Keys interface {
	// Accepting is the TLS of a port. A caller needs no certificate while optional returns true.
	// refused is told of one that does not hold.
	Accepting(protocol string, optional func() bool, refused func(address string, cause error)) *tls.Config
	// Dialling is the TLS of a call to another queue manager.
	Dialling(protocol string) *tls.Config
	// Watch closes a connection once the certificates that its other end has shown, if any, no longer hold.
	Watch(shown []*x509.Certificate, conn io.Closer) (forget func())
}

// Door decides who may use a port. The zero value has no TLS, and admits everything.
type Door struct {
	// Keys is nil for a port without TLS. With it, every other field must be set.
	Keys Keys
	// CertificateOptional reports whether a caller may come without a certificate.
	CertificateOptional func() bool
	// OnRefusal is told why a handshake has failed.
	OnRefusal func(address string, cause error)
	// Admit sees each call before anything of it is decoded, and gives its handler's context.
	Admit func(ctx context.Context, method string) (context.Context, error)
	// AdmitTunnel sees each tunnel once it has named its endpoint.
	AdmitTunnel func(ctx context.Context, endpoint string) error
}

func (d *Door) admit(ctx context.Context, method string) (context.Context, error) {
	if d.Admit == nil && d.Keys == nil {
		return ctx, nil
	}
	return d.Admit(ctx, method)
}

func (d *Door) admitTunnel(ctx context.Context, endpoint string) error {
	if d.AdmitTunnel == nil && d.Keys == nil {
		return nil
	}
	return d.AdmitTunnel(ctx, endpoint)
}

// registrar is the only way to the port's server. gRPC's own interceptors would run only once a request has been read.
type registrar struct {
	port *Port
	// Calls wait until open is closed, unless it is nil.
	open <-chan struct{}
}

func (r registrar) admit(ctx context.Context, method string) (context.Context, error) {
	if r.open != nil {
		select {
		case <-r.open:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	admitted, err := r.port.door.admit(ctx, method)
	if caller, known := peer.FromContext(ctx); known && err == nil {
		if info, ours := caller.AuthInfo.(connInfo); ours {
			info.lobby.Serve(info.socket)
		}
	}
	return admitted, err
}

type admittedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s admittedStream) Context() context.Context { return s.ctx }

func (r registrar) GetServiceInfo() map[string]grpc.ServiceInfo {
	return r.port.server.GetServiceInfo()
}

func (r registrar) RegisterService(description *grpc.ServiceDesc, service any) {
	guarded, prefix := *description, "/"+description.ServiceName+"/"
	guarded.Streams, guarded.Methods = slices.Clone(description.Streams), slices.Clone(description.Methods)
	for i, stream := range description.Streams {
		guarded.Streams[i].Handler = func(service any, call grpc.ServerStream) error {
			ctx, err := r.admit(call.Context(), prefix+stream.StreamName)
			if err != nil {
				return err
			}
			return stream.Handler(service, admittedStream{call, ctx})
		}
	}
	for i, method := range description.Methods {
		guarded.Methods[i].Handler = func(service any, ctx context.Context, decode func(any) error, interceptor grpc.UnaryServerInterceptor) (any, error) {
			ctx, err := r.admit(ctx, prefix+method.MethodName)
			if err != nil {
				return nil, err
			}
			return method.Handler(service, ctx, decode, interceptor)
		}
	}
	r.port.server.RegisterService(&guarded, service)
}
