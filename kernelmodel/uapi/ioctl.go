package uapi

import "fmt"

// Ioctl is the request number of an ioctl.
type Ioctl uint32

// The BINDER_ codes.
const (
	IoctlWriteRead                 Ioctl = 0xc0306201
	IoctlSetIdleTimeout            Ioctl = 0x40086203
	IoctlSetMaxThreads             Ioctl = 0x40046205
	IoctlSetIdlePriority           Ioctl = 0x40046206
	IoctlSetContextMgr             Ioctl = 0x40046207
	IoctlThreadExit                Ioctl = 0x40046208
	IoctlVersion                   Ioctl = 0xc0046209
	IoctlGetNodeDebugInfo          Ioctl = 0xc018620b
	IoctlGetNodeInfoForRef         Ioctl = 0xc018620c
	IoctlSetContextMgrExt          Ioctl = 0x4018620d
	IoctlFreeze                    Ioctl = 0x400c620e
	IoctlGetFrozenInfo             Ioctl = 0xc00c620f
	IoctlEnableOnewaySpamDetection Ioctl = 0x40046210
	IoctlGetExtendedError          Ioctl = 0xc00c6211
	IoctlCtlAdd                    Ioctl = 0xc1086201
)

var ioctlNames = map[Ioctl]string{
	IoctlWriteRead:                 "BINDER_WRITE_READ",
	IoctlSetIdleTimeout:            "BINDER_SET_IDLE_TIMEOUT",
	IoctlSetMaxThreads:             "BINDER_SET_MAX_THREADS",
	IoctlSetIdlePriority:           "BINDER_SET_IDLE_PRIORITY",
	IoctlSetContextMgr:             "BINDER_SET_CONTEXT_MGR",
	IoctlThreadExit:                "BINDER_THREAD_EXIT",
	IoctlVersion:                   "BINDER_VERSION",
	IoctlGetNodeDebugInfo:          "BINDER_GET_NODE_DEBUG_INFO",
	IoctlGetNodeInfoForRef:         "BINDER_GET_NODE_INFO_FOR_REF",
	IoctlSetContextMgrExt:          "BINDER_SET_CONTEXT_MGR_EXT",
	IoctlFreeze:                    "BINDER_FREEZE",
	IoctlGetFrozenInfo:             "BINDER_GET_FROZEN_INFO",
	IoctlEnableOnewaySpamDetection: "BINDER_ENABLE_ONEWAY_SPAM_DETECTION",
	IoctlGetExtendedError:          "BINDER_GET_EXTENDED_ERROR",
	IoctlCtlAdd:                    "BINDER_CTL_ADD",
}

// String returns the name that Linux's header gives the code.
func (i Ioctl) String() string {
	if name, ok := ioctlNames[i]; ok {
		return name
	}
	return fmt.Sprintf("Ioctl(%#08x)", uint32(i))
}

// ArgSize returns the size of the struct that the argument points to.
func (i Ioctl) ArgSize() int { return payloadSize(uint32(i)) }

// ReturnsArg reports whether the driver may change the struct that the argument points to.
func (i Ioctl) ReturnsArg() bool { return i>>31 != 0 }
